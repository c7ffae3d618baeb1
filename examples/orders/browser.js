import { createClient } from "/bus/client.js";

const orders = document.querySelector("#orders");
const state = document.querySelector("#state");
const form = document.querySelector("form");

const client = createClient({
  url: "/bus",
  onState(now) {
    state.textContent = state.dataset.state = now;
  },
});

// The server took this cursor before it read the orders, so whatever the page lacks comes after it.
client.subscribe("orders.*", ({ data }) => show(data), {
  since: orders.dataset.cursor,
  onGap: () => location.reload(),
});

/** An event may repeat what the page already shows, so it sets a row rather than adding one. */
function show(order) {
  let row = document.getElementById(`order-${order.id}`);
  if (!row) {
    row = document.querySelector("template").content.firstElementChild.cloneNode(true);
    row.id = `order-${order.id}`;
    orders.prepend(row);
  }
  const [id, item, quantity] = row.cells;
  const status = row.querySelector("[data-status]");
  id.textContent = order.id;
  item.textContent = order.item;
  quantity.textContent = order.quantity;
  status.textContent = status.dataset.status = order.status;
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const response = await fetch("/orders", { method: "POST", body: new FormData(form) }).catch(() => undefined);
  document.querySelector("#problem").textContent = response?.ok ? "" : "That order was not placed. Try again.";
  if (response?.ok) form.reset();
});
