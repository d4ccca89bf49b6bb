// Numbers, times and names as an operator reads them. Times are shown in the browser's time zone.

export const NOTHING = "—";

/** Four significant digits or so, without ever rounding a whole number. */
export function number(value, decimals) {
  if (value == null || !Number.isFinite(value)) return NOTHING;
  const size = Math.abs(value);
  if (decimals == null && size !== 0 && (size < 0.001 || size >= 1e9)) return minus(value.toExponential(2));
  const usual = Number.isInteger(value) || size >= 1000 ? 0 : size >= 100 ? 1 : size >= 1 ? 2 : 3;
  return minus(value.toFixed(decimals ?? usual).replace(/^-(?=[0.]+$)/, ""));
}

/** A configured number, without trailing zeros. */
export function short(value, digits = 6) {
  if (value == null) return NOTHING;
  return minus(
    String(Math.abs(value) >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits))),
  );
}

function minus(text) {
  return text.replace(/^-/, "−");
}

export function withUnit(text, unit) {
  return unit && text !== NOTHING ? `${text}\u00a0${unit}` : text;
}

export function count(amount, noun, plural = `${noun}s`) {
  return `${amount.toLocaleString("en")} ${amount === 1 ? noun : plural}`;
}

export function bytes(amount) {
  const step = Math.min(3, Math.floor(Math.log10(Math.max(1, amount)) / 3));
  return withUnit(number(amount / 1000 ** step, step ? 1 : 0), ["B", "kB", "MB", "GB"][step]);
}

/** "sensor_failed" becomes "Sensor failed". */
export function words(name) {
  return capital(String(name ?? "").replaceAll("_", " "));
}

export function sentence(text) {
  return !text || /[.!?]$/.test(text) ? text : `${text}.`;
}

export function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** Seconds since 1970, from those or from ISO 8601. */
export function seconds(time) {
  return typeof time === "number" ? time : Date.parse(time) / 1000;
}

export function iso(time) {
  return new Date(seconds(time) * 1000).toISOString();
}

/** "2026-03-01T14:05:09" in local time, which is also what a datetime-local field takes. */
export function localIso(time) {
  const moment = new Date(seconds(time) * 1000);
  return new Date(moment - moment.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}

export function clock(time) {
  return time == null ? NOTHING : localIso(time).slice(11);
}

export function dateTime(time) {
  return time == null ? NOTHING : localIso(time).replace("T", " ");
}

/** The time of day, with the date unless it is the day of `now`. */
export function when(time, now) {
  return time != null && localIso(time).slice(0, 10) === localIso(now).slice(0, 10)
    ? clock(time)
    : dateTime(time);
}

export function duration(length) {
  if (length == null || !Number.isFinite(length)) return NOTHING;
  const whole = Math.max(0, Math.round(length));
  if (length > 0 && length < 1) return withUnit(number(length * 1000, length < 0.01 ? 1 : 0), "ms");
  if (whole < 120) return withUnit(whole, "s");
  if (whole < 7200) return withUnit(Math.floor(whole / 60), "min");
  if (whole < 172_800) return withUnit(Math.floor(whole / 3600), "h");
  return withUnit(Math.floor(whole / 86_400), "days");
}
