import { html } from "hono/html";

const page = (body) => html`<!doctype html>
<html lang="en">
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>Lobby</title>
  <link rel="icon" href="data:,">
  <link rel="stylesheet" href="/style.css">
  ${body}
</html>`;

export const door = () =>
  page(html`
  <main class="door">
    <h1>Lobby</h1>
    <p>Pick a name. To be someone else as well, open a private window.</p>
    <form method="post" action="/login">
      <input name="name" aria-label="Name" placeholder="Letters and digits" pattern="[\\p{L}\\p{N}]{1,20}" required autofocus>
      <button>Join</button>
    </form>
  </main>`);

export const room = (name) =>
  page(html`
  <script type="module" src="/browser.js"></script>
  <main class="room" data-me="${name}">
    <header><h1>Lobby</h1><span id="state" role="status">connecting</span></header>
    <ol id="messages" aria-live="polite"></ol>
    <aside><h2>Here now</h2><ul id="people"></ul></aside>
    <form>
      <select name="to" aria-label="To"><option value="">Everyone</option></select>
      <input name="text" aria-label="Message" placeholder="Write as ${name}" maxlength="500" autocomplete="off" required autofocus>
      <button>Send</button>
    </form>
  </main>`);
