// Requests to the service, and who is making them.

const ROLES = ["viewer", "operator", "engineer", "admin"];
const PATIENCE_MS = 60_000;
/** Short, since reconnecting starts with this request. */
const SESSION_PATIENCE_MS = 10_000;

/** The answer of GET /session. */
export const session = { signed_in: false };

export function may(role) {
  return ROLES.indexOf(session.role) >= ROLES.indexOf(role);
}

export class ApiError extends Error {
  constructor(message, status = 0, problems = []) {
    super(message);
    Object.assign(this, { status, problems });
  }
}

/** path`tags/${name}/history` escapes each name. */
export function path(fixed, ...names) {
  return String.raw({ raw: fixed }, ...names.map(encodeURIComponent));
}

/** "?a=1&b=2", from an object or from pairs. A list repeats its name, and empty values are left out. */
export function queryString(query = {}) {
  const given = Array.isArray(query) ? query : Object.entries(query);
  const pairs = given.flatMap(([name, value]) => [value].flat().map((one) => [name, one]));
  const text = String(new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")));
  return text && `?${text}`;
}

// Relative, so that the console also works under a reverse proxy's prefix.
export function url(route, query) {
  return `api/v1/${route}${queryString(query)}`;
}

export function get(route, query) {
  return request("GET", url(route, query));
}

/** `body` is sent as JSON, unless it is FormData. */
export function send(method, route, body, query) {
  return request(method, url(route, query), body);
}

async function request(method, address, body, patienceMs = PATIENCE_MS) {
  const headers = {};
  const isJson = body !== undefined && !(body instanceof FormData);
  if (isJson) headers["Content-Type"] = "application/json";
  if (method !== "GET" && session.csrf_token) headers["X-CSRF-Token"] = session.csrf_token;
  const signal = method === "GET" ? AbortSignal.timeout(patienceMs) : undefined;
  let response, answer;
  try {
    response = await fetch(address, { method, headers, signal, body: isJson ? JSON.stringify(body) : body });
    if (response.headers.get("Content-Type")?.includes("json") && response.status !== 204)
      answer = await response.json();
  } catch {
    const doubt = method === "GET" ? "" : " Check whether the change was made before you try again.";
    throw new ApiError(`The service did not answer.${doubt}`);
  }
  if (response.ok) return answer;
  const { message = `The service answered with status ${response.status}.`, problems } = answer?.error ?? {};
  throw new ApiError(message, response.status, problems);
}

export async function refreshSession() {
  return Object.assign(session, await request("GET", url("session"), undefined, SESSION_PATIENCE_MS));
}
