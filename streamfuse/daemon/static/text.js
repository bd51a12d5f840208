// Names and messages come from the config and from cameras, so they only ever become text nodes.

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

// What has not changed is left alone, so that it can be selected and copied.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setChildren(node, children) {
  children.forEach((child, index) => {
    const old = node.children[index];
    if (!old) node.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (node.children.length > children.length) node.lastElementChild.remove();
}

export function setBadge(badge, text, tone) {
  setText(badge, text);
  badge.dataset.tone = tone;
  badge.hidden = false;
  return badge;
}
