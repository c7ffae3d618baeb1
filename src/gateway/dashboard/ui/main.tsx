import { render } from "preact";
import { App } from "./app.tsx";

document.getElementById("loading")?.remove();
render(<App />, document.body);
