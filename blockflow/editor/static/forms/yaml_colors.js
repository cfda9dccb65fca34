// Colours for one line of YAML. They only help the eye: the server does the reading.

import { span } from "../base/dom.js";

const TOKEN =
  /(?<comment>(?<!\S)#.*)|(?<string>"(?:\\.|[^"\\])*"|'[^']*')|(?<key>[\p{L}_][\p{L}\w.]*(?=:(?:\s|$)))|(?<arrow>->|→)|(?<type>(?<=type: +)\w+)|(?<number>(?<![\w.])-?\d[\d.]*(?:e[+-]?\d+)?)/gu;

/** @param {string} line */
export function colored(line) {
  const parts = [];
  let done = 0;
  for (const { 0: text, index, groups = {} } of line.matchAll(TOKEN)) {
    parts.push(line.slice(done, index), span(Object.keys(groups).find((name) => groups[name]) ?? "", text));
    done = index + text.length;
  }
  return [...parts, line.slice(done)];
}
