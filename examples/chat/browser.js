import { createClient } from "/bus/client.js";

const $ = (selector) => document.querySelector(selector);
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const { me } = $("main").dataset;
const { to: recipient, text: input } = $("form").elements;
const people = new Set();

const client = createClient({
  url: "/bus",
  // A hidden tab gives up its connection, and so leaves the room. Allow for a look at another tab.
  pauseAfter: 60_000,
  onState(state) {
    $("#state").textContent = state;
  },
});

client.subscribe("chat.lobby", ({ data }) => showMessage(data), { replay: 50, presence: true });
followPeople();

/** The list comes with a cursor, and every change that it lacks lies after that. */
async function followPeople() {
  const { members, cursor } = await (await fetch("/bus/presence/chat.lobby")).json();
  for (const { member } of members) showChange({ type: "join", member });
  client.subscribe("$presence.chat.lobby.*", ({ data }) => showChange(data), {
    since: cursor,
    onGap: () => location.reload(),
  });
}

function showMessage({ from, to, text }) {
  const item = element("li");
  item.classList.toggle("mine", from === me);
  item.classList.toggle("private", to !== undefined);
  item.append(
    element("small", { textContent: to ? `${from} to ${to}, privately` : from }),
    element("span", { textContent: text }),
  );
  $("#messages").append(item);
  item.scrollIntoView({ block: "nearest" });
}

function showChange({ type, member }) {
  if (type === "join") people.add(member);
  else people.delete(member);
  $("#people").replaceChildren(...[...people].sort().map((name) => element("li", { textContent: name })));
  // Those who leave stay in the menu, or a private message being written would turn public.
  const listed = [...recipient.options].some(({ value }) => value === member);
  if (member !== me && !listed) recipient.add(new Option(`Only ${member}`, member));
}

$("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const body = new FormData(event.target);
  input.value = "";
  const response = await fetch("/messages", { method: "POST", body }).catch(() => undefined);
  if (response?.ok) return;
  input.value ||= body.get("text");
  input.setCustomValidity("That was not sent. Try again.");
  input.reportValidity();
  input.setCustomValidity("");
});
