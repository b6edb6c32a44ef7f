// What an editor asks of a spec: where names are defined and used, and which layers a piece of text stands for.
import type { Place } from "../diagnostics/diagnostic.js";
import type { Named } from "../expand/definitions.js";
import type { Defined } from "../expand/values.js";
import { allLayers, type PlacedLayer } from "../schema/wiring.js";
import { placeOf } from "../syntax/tree.js";
import type { LocatedSpec, SpecSymbol } from "./located.js";

function toSymbol(kind: SpecSymbol["kind"], { name, span, uses }: Named): SpecSymbol {
  const inOrder = [...uses.values()].sort((a, b) => a.start - b.start);
  return { kind, name, place: placeOf(span), uses: inOrder.map(placeOf), arguments: [] };
}

export function listSymbols({ functions, blocks }: Defined): SpecSymbol[] {
  return [...functions.values(), ...blocks.values()].map((definition) => ({
    ...toSymbol(definition.kind, definition),
    arguments: definition.parameters.map((parameter) => {
      const span = parameter.fallback?.span;
      return { ...toSymbol("argument", parameter), fallback: span?.source.text.slice(span.start, span.end) };
    }),
  }));
}

/** A cursor just past a place is still on it. Lines and columns count from 1. */
const covers = ({ line, column = 0, length = 0 }: Place, atLine: number, atColumn: number): boolean =>
  line === atLine && column <= atColumn && atColumn <= column + length;

/** The function, block or argument whose name is at a position, where it is defined or used. */
export function findSymbolAt({ symbols }: LocatedSpec, line: number, column: number): SpecSymbol | undefined {
  const all = symbols().flatMap((symbol) => [symbol, ...symbol.arguments]);
  return all.find(({ place, uses }) => [place, ...uses].some((each) => covers(each, line, column)));
}

/**
 * The layers of the expanded network that the text at a position stands for, in order: every instance of a layer in a
 * block or a repeat, or every layer that a block's call gives. A container comes before the layers in it.
 */
export function findLayersAt({ spec, at }: LocatedSpec, line: number, column: number): PlacedLayer[] {
  return allLayers(spec.network).filter(({ path }) => {
    const place = at(path);
    return [place, ...(place.via ?? []).map((call) => call.place)].some((each) => covers(each, line, column));
  });
}
