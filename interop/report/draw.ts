// Draws a chart as SVG, so that a page needs no script.
import * as Plot from "@observablehq/plot";
import { parseHTML } from "linkedom";
import { html, Html } from "./html.js";

export function draw(options: Plot.PlotOptions): Html {
  // Both libraries' types refer to the browser's DOM, which Node's types lack.
  const { document } = parseHTML("<html></html>") as unknown as { document: never };
  return new Html(
    String(
      Plot.plot({
        width: 520,
        height: 340,
        marginLeft: 56,
        marginBottom: 40,
        style: { fontSize: "12px" },
        document,
        ...options,
      }),
    ),
  );
}

/** The line below a chart that says what each colour stands for. */
export const legend = (keys: readonly { readonly name: string; readonly colour: string }[]): Html =>
  html`<p>
    ${keys.map(({ name, colour }) => html`<span class="key"><i style="background: ${colour}"></i>${name}</span>`)}
  </p>`;
