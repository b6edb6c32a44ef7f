// What every page has: its head and style, sections and tables. A page has no script and fetches nothing.
import { groupDigits } from "../../grammar/diagnostics/wording.js";
import { html, Html } from "./html.js";

const MAX_TABLE_ROWS = 200;

const STYLE = new Html(`
body { font: 14px/1.5 system-ui, sans-serif; color: #111827; background: white; max-width: 1100px; margin: 0 auto; padding: 16px 24px }
h1 { margin: 8px 0 0; overflow-wrap: anywhere } h2 { font-size: 17px; margin: 24px 0 8px } h3 { font-size: 14px; margin: 16px 0 4px }
p { margin: 4px 0; color: #4b5563 }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 440px), 1fr)); gap: 0 40px }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 3px 18px 3px 0; text-align: left; vertical-align: top; border-bottom: 1px solid #e5e7eb }
td { overflow-wrap: break-word; max-width: 640px } .r { text-align: right }
.long { max-height: 360px; overflow: auto } @media print { .long { max-height: none } }
.key { margin-right: 16px } .key i { display: inline-block; width: 16px; height: 3px; margin: 0 6px 4px 0 }`);

/** `align` has an l or an r for each column. Its last letter also applies to any further columns. */
export function table(
  [header, ...rows]: readonly (readonly string[])[],
  align: string,
  maxRows: number = MAX_TABLE_ROWS,
): Html {
  const side = (column: number): string => align[column] ?? align.at(-1);
  const cells = (row: readonly string[]): Html =>
    html`<tr>
      ${row.map((cell, i) => html`<td class="${side(i)}">${cell}</td>`)}
    </tr>`;
  const more = rows.length > maxRows && html`<p>and ${groupDigits(rows.length - maxRows)} more</p>`;
  return html`<table>
      <tr>
        ${header.map((cell, i) => html`<th class="${side(i)}">${cell}</th>`)}
      </tr>
      ${rows.slice(0, maxRows).map(cells)}
    </table>
    ${more}`;
}

export const section = (title: string, ...body: (Html | false)[]): Html =>
  html`<section>
    <h2>${title}</h2>
    ${body}
  </section>`;

/** The text of a whole page. */
export const renderDocument = (title: string, body: Html): string =>
  html`<!doctype html>
    <html lang="en">
      <meta charset="utf-8" />
      <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <title>${title}</title>
      <style>
        ${STYLE}
      </style>
      ${body}
    </html> `.text;
