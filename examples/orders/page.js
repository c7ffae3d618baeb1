import { html } from "hono/html";

const row = ({ id, item, quantity, status }) => html`
  <tr id="order-${id}">
    <td>${id}</td>
    <td>${item}</td>
    <td>${quantity}</td>
    <td><span data-status="${status}">${status}</span></td>
  </tr>`;

export const page = (orders, cursor) => html`<!doctype html>
<html lang="en">
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>Orders</title>
  <link rel="icon" href="data:,">
  <link rel="stylesheet" href="/style.css">
  <script type="module" src="/browser.js"></script>
  <header><h1>Orders</h1><span id="state" role="status">connecting</span></header>
  <p>Place an order and a worker ships it. Open a second window, or restart the server: no page goes stale.</p>
  <form>
    <input name="item" aria-label="Item" placeholder="What would you like?" required maxlength="80" autofocus>
    <input name="quantity" aria-label="Quantity" type="number" value="1" min="1" max="99" required>
    <button>Order</button>
  </form>
  <p id="problem" role="alert"></p>
  <table>
    <thead><tr><th>Order</th><th>Item</th><th>Quantity</th><th>Status</th></tr></thead>
    <tbody id="orders" data-cursor="${cursor}">${orders.map(row)}</tbody>
    <tfoot><tr><td colspan="4">No orders yet.</td></tr></tfoot>
  </table>
  <template>${row({})}</template>
</html>`;
