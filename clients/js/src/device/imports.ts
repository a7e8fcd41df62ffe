/** What the WebAssembly module calls. */

/** How many ems wide a line is drawn in a style's font, whose name may be empty. Without an answer, that is estimated. */
export type Measure = (line: string, font: string) => number | undefined;

/** All engines of a thread share the module, so each puts its own here before a call. */
export const current: { measure?: Measure | undefined } = {};

export function textWidth(font: string, line: string): number | undefined {
  return current.measure?.(line, font);
}

/** The engine has refused a call, and changed nothing. */
export class Refusal extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

export function refusal(code: number, message: string): Refusal {
  return new Refusal(code, message);
}
