import { createClient } from "/bus/client.js";

const bar = document.querySelector("progress");
const status = document.querySelector("#status");
const run = Number(new URLSearchParams(location.search).get("run"));

// The page keeps no state. After a reload, the replay brings the bar back to where it was.
if (Number.isSafeInteger(run) && run > 0) {
  document.querySelector("section").hidden = false;
  createClient({ url: "/bus" }).subscribe(`$workflow.example-album.${run}.#`, show, {
    replay: "all",
    onGap: () => location.reload(),
  });
}

function show({ topic, data }) {
  if (topic.endsWith(".step.completed") && data.group === "resize") {
    bar.max = data.total;
    bar.value += 1;
    status.textContent = `Resized ${bar.value} of ${bar.max} photos`;
  } else if (topic.endsWith(".run.completed")) {
    status.textContent = `Done: ${data.output.photos} photos in ${data.output.kilobytes} kB`;
  } else if (topic.endsWith(".run.failed") || topic.endsWith(".run.cancelled")) {
    status.textContent = data.error.message;
  }
}
