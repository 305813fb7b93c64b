// Basic Markdown, built as nodes: no text is ever parsed as HTML, and no image is fetched.

import { element } from "./dom.js";

const DEEPEST = 6;
// Every repeat is bounded or stops at its own mark, so hostile text takes linear time.
// Stars between digits are arithmetic.
const INLINE =
  /\\([!-/:-@[-`{-~])|`([^`\n]+)`|!?\[([^[\]\n]+)\]\(((?:[^\s()]|\([^\s()]*\)){1,2000})\)|(https?:\/\/[^\s<>]*[^\s<>.,;:!?)*])|(?!(?<=\d\*?)\*{1,2}\d)(\*{1,3}|~~|\b_{1,3})([^\s*_](?:.{0,400}?[^\s*_])??)\6(?!\*|(?<=_)\w)/g;
const ITEM = /^( {0,3})([-*+]|\d{1,9}[.)]) +/;
const FENCE = /^\s*(```|~~~)/;
const HEADING = /^#{1,6} +/;
const RULE = /^([-*_] ?){3,80}$/;
const QUOTE = /^> ?/;
const BAR = /(?<!\\)\|/;

/** @param {string} text @returns {(Node | string)[]} */
function inline(text, depth = 0) {
  if (depth > DEEPEST) return [text];
  const nodes = [];
  let from = 0;
  for (const match of text.matchAll(INLINE)) {
    const [whole, escaped, code, label, target, bare, mark, inner] = match;
    const href = target ?? bare;
    nodes.push(text.slice(from, match.index));
    from = match.index + whole.length;
    if (code) nodes.push(element("code", "", code));
    else if (mark) {
      const tag = mark === "~~" ? "s" : mark[1] ? "strong" : "em";
      nodes.push(element(tag, "", ...inline(inner, depth + 1)));
    } else if (/^(https?:\/\/|mailto:)/i.test(href ?? "")) {
      const link = { href, title: href, target: "_blank", rel: "noopener noreferrer" };
      nodes.push(Object.assign(element("a", "", label ?? bare), link));
    } else nodes.push(escaped ?? label);
  }
  return [...nodes, text.slice(from)];
}

/** @param {string[]} lines @returns {HTMLElement[]} */
function blocks(lines, depth = 0) {
  if (depth > DEEPEST) return [element("p", "", lines.join("\n"))];
  /** @type {HTMLElement[]} */
  const nodes = [];
  let at = 0;
  /** This line, and those after it that pass. @param {(line: string) => unknown} test */
  const take = (test) => {
    const from = at++;
    while (at < lines.length && test(lines[at])) at++;
    return lines.slice(from, at);
  };
  while (at < lines.length) {
    const line = lines[at];
    const item = line.match(ITEM);
    if (!line.trim()) at++;
    else if (FENCE.test(line)) {
      const code = take((next) => !FENCE.test(next)).slice(1);
      nodes.push(element("pre", "", code.join("\n")));
      at++;
    } else if (RULE.test(line)) {
      nodes.push(element("hr", ""));
      at++;
    } else if (HEADING.test(line)) {
      nodes.push(element("h2", "", ...inline(lines[at++].replace(HEADING, ""))));
    } else if (QUOTE.test(line)) {
      const quoted = take((next) => QUOTE.test(next)).map((next) => next.replace(QUOTE, ""));
      nodes.push(element("blockquote", "", ...blocks(quoted, depth + 1)));
    } else if (item) {
      const start = Number.parseInt(item[2], 10);
      const tag = start >= 0 ? "OL" : "UL";
      if (nodes.at(-1)?.tagName !== tag) nodes.push(Object.assign(element(tag, ""), { start }));
      const own = take((next) => next.startsWith(`${item[1]}  `));
      const inner = own.map((next, n) => next.slice(n ? item[1].length + 2 : item[0].length));
      nodes.at(-1)?.append(element("li", "", ...blocks(inner, depth + 1)));
    } else if (line[0] === "|" && /^\|[-:| ]+$/.test(lines[at + 1] ?? "")) {
      const table = Object.assign(element("table", ""), { tabIndex: 0 });
      for (const [n, row] of take((next) => next[0] === "|").entries()) {
        const cells = row.trim().replace(/\|$/, "").split(BAR).slice(1, 50);
        const drawn = cells.map((cell) => element(n ? "td" : "th", "", ...inline(cell.trim())));
        if (n !== 1) table.append(element("tr", "", ...drawn));
      }
      nodes.push(table);
    } else {
      const starts = [ITEM, FENCE, HEADING, QUOTE, /^\|/];
      const paragraph = take((next) => next.trim() && !starts.some((start) => start.test(next)));
      nodes.push(element("p", "", ...inline(paragraph.join("\n"))));
    }
  }
  return nodes;
}

/** Each block runs in the direction of its own script. @param {string} text */
export const markdown = (text) =>
  blocks(text.split(/\r?\n/)).map((node) => Object.assign(node, { dir: "auto" }));
