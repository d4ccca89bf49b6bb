// The form for one device, and trying a device before it is activated.

import { send } from "../lib/api.js";
import { ask, tell } from "../lib/dialogs.js";
import { h, render } from "../lib/dom.js";
import { capital, count, duration, number, sentence, withUnit } from "../lib/format.js";
import { status } from "../lib/marks.js";
import { button, failure, field, table, twoLines, valuesOf } from "../lib/widgets.js";
import { draft, setDevice } from "./draft.js";
import { cellsOf, placeOf } from "./plant-tables.js";

const MOST_TESTED = 1000;

/** The devices as the draft has them, by name. */
export function draftDevices(setup) {
  const all = Object.entries({ ...setup.devices, ...draft.settings.devices });
  return Object.fromEntries(all.filter(([, settings]) => settings));
}

export function addressOf({ url, host, port }) {
  return url ?? [host, port].filter(Boolean).join(":");
}

/** A tag without a device belongs to the only one. */
export function rowsOf(tags, name, devices) {
  const [owners, addresses] = [cellsOf(tags, "device"), cellsOf(tags, "address")];
  const isOnly = Object.keys(devices).length === 1;
  return tags.rows.filter((_, row) =>
    owners[row] ? owners[row].toLowerCase() === name.toLowerCase() : isOnly && addresses[row],
  );
}

/** Without `name`, for a new device. */
export function editDevice(setup, name) {
  const devices = draftDevices(setup);
  const old = devices[name] ?? {};
  const [fields, outcome] = [h("div.stack"), h("div")];
  let form = setup.protocols.find(({ protocol }) => protocol === old.protocol) ?? setup.protocols[0];
  const draw = () =>
    fields.replaceChildren(...settingFields(form, form.protocol === old.protocol ? old : {}));
  const onchange = (event) => {
    form = setup.protocols.find(({ protocol }) => protocol === event.target.value);
    draw();
  };
  const test = async (event) => {
    const element = event.currentTarget.form;
    if (!element.reportValidity()) return;
    const values = valuesOf(element);
    const asked = async () => ({
      name: name ?? values.name.trim(),
      settings: await settingsOf(form, old, values),
    });
    await showTest(outcome, asked);
  };
  draw();
  const options = setup.protocols.map(({ protocol }) => [protocol, protocol]);
  return ask({
    title: name ? `Device ${name}` : "Add a device",
    body: [
      !name &&
        field("Name", "name", {
          required: true,
          autofocus: true,
          value: Object.keys(devices).length ? "" : "plc",
          maxlength: 64,
        }),
      field("Protocol", "protocol", { options, value: form.protocol, onchange }),
      fields,
      h("div.row", button("Test the connection", test)),
      outcome,
    ],
    confirm: name ? "Change the draft" : "Add to the draft",
    action: async (values) => {
      const named = name ?? values.name.trim();
      if (!name && Object.keys(devices).some((other) => other.toLowerCase() === named.toLowerCase()))
        throw new Error("The plant has a device of that name.");
      const settings = await settingsOf(form, old, values);
      const tried = { settings: { devices: { [named]: settings } } };
      const own = (await send("POST", "workbench/check", tried)).problems.filter(
        ({ column, severity }) =>
          severity === "error" &&
          `${column}.`.startsWith(`devices.${named}.`) &&
          !column.endsWith("heartbeat_tag"),
      );
      if (own.length)
        throw Object.assign(new Error("These settings cannot be used."), {
          problems: own.map((one) => ({ ...one, row: null })),
        });
      setDevice(named, settings, setup.devices[named]);
    },
  });
}

function settingFields(form, old) {
  const control = ({ key, kind, required, options, help, default: usual }) => {
    const value = [old[key] ?? ""].flat().join(", ");
    const listed = kind === "switch" ? ["true", "false"] : options.map(String);
    const common = { value, required, hint: help };
    if (!listed.length)
      return field(key, `key.${key}`, {
        ...common,
        placeholder: usual,
        inputmode: kind === "number" ? "decimal" : null,
      });
    return field(key, `key.${key}`, {
      ...common,
      options: [[usual ? `${usual} (default)` : "default", ""], ...listed.map((text) => [text, text])],
    });
  };
  const password =
    form.takes_password &&
    field("password", "password", {
      type: "password",
      autocomplete: "new-password",
      hint: old.password
        ? "Empty keeps it. Type it again after changing the address or the account."
        : "It is kept on the service's computer, and never shown.",
    });
  const locked = lockedKeys(form, old).filter((key) => key !== "password");
  return [
    h("div.options", form.settings.filter((one) => one.usual).map(control), password),
    h(
      "details",
      h("summary", "More settings"),
      h("div.options", form.settings.filter((one) => !one.usual).map(control)),
    ),
    h("p.note", { hidden: !locked.length }, `These stay as plant.toml has them: ${locked.join(", ")}.`),
  ];
}

function lockedKeys(form, old) {
  return Object.keys(old).filter(
    (key) => key !== "protocol" && !form.settings.some((one) => one.key === key),
  );
}

async function settingsOf(form, old, values) {
  const kept = form.protocol === old.protocol ? old : {};
  const settings = { protocol: form.protocol };
  for (const { key, kind, options } of form.settings) {
    const text = values[`key.${key}`].trim();
    if (!text) continue;
    // An untouched value stays exactly as the file has it.
    if (key in kept && [kept[key]].flat().join(", ") === text) settings[key] = kept[key];
    else settings[key] = parsed(text, kind, options);
  }
  for (const key of lockedKeys(form, kept)) settings[key] = kept[key];
  if (!settings.username && form.settings.some(({ key }) => key === "username")) delete settings.password;
  if (values.password)
    settings.password = await send("POST", "setup/passwords", { settings, password: values.password });
  return settings;
}

function parsed(text, kind, options) {
  if (kind === "switch") return text === "true";
  if (kind === "choice") return options.find((option) => String(option) === text);
  if (kind === "list") return text.split(/\s*,\s*/);
  const value = Number(text.replace(",", "."));
  return kind === "number" && Number.isFinite(value) ? value : text;
}

/** Reads the draft's tags of a device once, and shows them. */
export function testDevice(name, devices, tags) {
  const outcome = h("div.stack");
  const device = placeOf(tags, "device");
  const rows = rowsOf(tags, name, devices).slice(0, MOST_TESTED);
  const own = {
    columns: tags.columns,
    rows: rows.map((row) => row.map((cell, at) => (at === device ? name : cell))),
  };
  const test = () => showTest(outcome, () => ({ name, settings: devices[name], tags: own }));
  test();
  return tell(`Test of ${name}`, [outcome, h("div.row", button("Read again", test))]);
}

async function showTest(outcome, asked) {
  render(outcome, h("p", { role: "status" }, "Connecting…"));
  try {
    render(outcome, testView(await send("POST", "setup/test", await asked())));
  } catch (error) {
    render(outcome, failure(error));
  }
}

function testView({ error, warning, latency_s, tags }) {
  if (error) return failure({ message: `It cannot be read: ${sentence(error)}` });
  const good = tags.filter((tag) => tag.quality === "good").length;
  const tally = tags.length ? ` ${good} of ${count(tags.length, "tag")} gave a good value.` : "";
  const columns = [
    ["Tag", (tag) => twoLines(tag.tag, tag.address)],
    ["Raw", (tag) => number(tag.raw), "number"],
    ["Value", (tag) => withUnit(number(tag.value), tag.unit), "number"],
    ["Quality", (tag) => twoLines(qualityMark(tag.quality), tag.note)],
  ];
  const troubledFirst = [...tags].sort((one, other) => (one.quality === "good") - (other.quality === "good"));
  return [
    h("p", { role: "status" }, h("strong", "It answers"), ` in ${duration(latency_s)}.${tally}`),
    warning && h("p", sentence(capital(warning))),
    tags.length > 0 && table("Values read", columns, troubledFirst),
  ];
}

export function qualityMark(quality) {
  return status(quality === "good" ? "normal" : "lost", capital(quality));
}
