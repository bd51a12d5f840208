// The daemon's routes, with the token if it needs one.
// The token is kept for this tab and not in a cookie, which would go to every other port of this host too.

const here = new URL(location);
if (here.searchParams.has("token")) {
  keepToken(here.searchParams.get("token"));
  history.replaceState(null, "", here.pathname);
}

export function keepToken(token) {
  sessionStorage.setItem("token", token);
}

export function address(route) {
  const url = new URL(route, location);
  const token = sessionStorage.getItem("token");
  if (token) url.searchParams.set("token", token);
  return url.href;
}
