/**
 * Makes the children of `parent` equal to `wanted`, and touches only what differs. So focus, a
 * selection and the scrolling stay.
 */
export function patch(parent: Node, wanted: Node[]): void {
  const present = [...parent.childNodes];
  for (const [at, node] of wanted.entries()) {
    const old = present.at(at);
    if (old === undefined) parent.appendChild(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) patch(old, [...node.childNodes]);
    else old.replaceWith(node);
  }
  for (const old of present.slice(wanted.length)) old.remove();
}
