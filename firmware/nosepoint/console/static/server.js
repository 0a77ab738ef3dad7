// The page keeps its own clock, so it goes stale even when the server cannot tell it to.
const SILENT_AFTER_S = 3;
const RECONNECT_AFTER_S = 5;
const now = () => performance.now() / 1000;

export const signIn = () => location.assign(`/login${location.hash}`);

export async function fetched(path, options = {}) {
  const response = await fetch(path, options).catch(() => {
    throw new Error("no connection to the appliance");
  });
  if (response.status === 401) signIn();
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

export async function ask(path, options = {}) {
  return (await fetched(path, { signal: AbortSignal.timeout(70_000), ...options })).json();
}

// Calls `show(summary, staleness)`, where staleness is null while all is fresh.
export function follow(show) {
  let source, summary, heardAt, triedAt;

  function connect() {
    source?.close();
    triedAt = now();
    source = new EventSource("/api/stream");
    source.onmessage = (event) => {
      summary = JSON.parse(event.data);
      heardAt = triedAt = now();
      show(summary, staleness());
    };
    source.onerror = () => ask("/api/summary").catch(() => {}); // leads to the login, if the token has changed
  }

  function staleness() {
    if (!summary) return { cause: "connecting" };
    const silence = now() - heardAt;
    const connected = silence < SILENT_AFTER_S;
    if (!summary.status) return { cause: connected ? "starting" : "connecting" };
    const age = summary.status.age_s + silence;
    if (summary.is_late && connected) return { cause: "late", age };
    if (age <= summary.site.stale_s) return null;
    return { cause: silence < SILENT_AFTER_S / 2 ? "stalled" : "disconnected", age };
  }

  // A browser allows six connections to a server, so a tab in the background gives its own up.
  document.addEventListener("visibilitychange", () => {
    if (document.hidden) source.close();
    else connect();
    show(summary, staleness());
  });
  setInterval(() => {
    if (!document.hidden && now() - triedAt > RECONNECT_AFTER_S) connect();
    show(summary, staleness());
  }, 500);
  connect();
}
