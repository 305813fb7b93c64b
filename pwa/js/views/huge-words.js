// Wrapping one word can take a browser quadratic time, so a huge one is never left to it.

const LONGEST = 2000;
const LINE = new RegExp(`.{1,${LONGEST}}`, "gu");

/** @param {string} text */
export const hasHugeWord = (text) =>
  text.length > LONGEST && text.split(/\s/).some((word) => word.length > LONGEST);

/** Adds line ends to what is shown. A link keeps its target. @param {Node} root */
export function breakHugeWords(root) {
  const nodes = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
  while (nodes.nextNode()) {
    const node = /** @type {Text} */ (nodes.currentNode);
    if (!hasHugeWord(node.data)) continue;
    node.data = node.data.replace(/\S+/g, (word) => word.match(LINE)?.join("\n") ?? word);
  }
}
