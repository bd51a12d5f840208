// The daemon's routes, relative to the page so that a proxy may put it anywhere, and the tokens that open them.
// A token is kept for this tab and not in a cookie, which would go to every other port of this host too.

let adminViews = false;

function takeTokens() {
  const here = new URL(location);
  for (const values of [here.searchParams, new URLSearchParams(here.hash.slice(1))]) {
    for (const kind of ["token", "admin"].filter((kind) => values.has(kind))) {
      keepToken(kind, values.get(kind).replaceAll(" ", "+"));
      history.replaceState(null, "", here.pathname);
    }
  }
}

takeTokens();
addEventListener("hashchange", takeTokens); // a new address that is pasted over the old one reloads nothing

export function keepToken(kind, value) {
  if (value) sessionStorage.setItem(kind, value);
  else sessionStorage.removeItem(kind);
}

export function token(kind) {
  return sessionStorage.getItem(kind);
}

// For a daemon that refuses a viewer. True if there is an admin token that has not been tried in that role.
export function useAdminTokenToView() {
  const untried = Boolean(token("admin")) && !adminViews;
  adminViews ||= untried;
  return untried;
}

// The token for an address that is handed on. That is never the admin's, for which a placeholder stands.
export function sharedToken() {
  return token("token") ?? (adminViews ? "TOKEN" : null);
}

export function address(route, query = {}, secret = token("token")) {
  const url = new URL(route, location);
  for (const [key, value] of Object.entries(query)) url.searchParams.set(key, value);
  if (secret) url.searchParams.set("token", secret);
  return url.href;
}

// The admin token never stands in an address, which a proxy may log. It goes in a header, or as a WebSocket protocol.
function viewingAdminToken() {
  return adminViews && !token("token") ? token("admin") : null;
}

export function fetchAsViewer(url, timeout) {
  const secret = viewingAdminToken();
  const headers = secret ? { Authorization: `Bearer ${secret}` } : {};
  return fetch(url, { signal: AbortSignal.timeout(timeout), headers });
}

export function viewerProtocols() {
  const secret = viewingAdminToken();
  if (!secret) return [];
  const digits = Array.from(new TextEncoder().encode(secret), (byte) => byte.toString(16).padStart(2, "0"));
  return ["streamfuse", `bearer.${digits.join("")}`];
}

export function pipelineRoute(name, file) {
  return `pipelines/${encodeURIComponent(name)}/${file}`;
}
