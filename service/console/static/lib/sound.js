// The horn's sounds. Each is a looped buffer, so it goes on in a background tab whose timers are slowed.

/** For each tone: the pitch of each beep in Hz, the time for each, and the time until they repeat. */
const PATTERNS = {
  critical: { pitches: [1175, 880, 1175, 880], beep_s: 0.2, repeat_s: 0.9 },
  high: { pitches: [880, 880, 880], beep_s: 0.22, repeat_s: 2 },
  medium: { pitches: [660, 660], beep_s: 0.3, repeat_s: 5 },
  low: { pitches: [523], beep_s: 0.4, repeat_s: 15 },
  lost: { pitches: [587, 392], beep_s: 0.5, repeat_s: 4 },
};
const RATE = 22_050;
const LOUDNESS = 0.35;

let context;
let playing = null;

/** Browsers allow sound only once the page has been touched. `onChange` is called when that happens. */
export function wakeSound(onChange) {
  context = new AudioContext();
  context.onstatechange = onChange;
  for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => context.resume(), true);
}

export function canSound() {
  return context?.state === "running";
}

function bufferOf({ pitches, beep_s, repeat_s }) {
  const buffer = context.createBuffer(1, Math.round(repeat_s * RATE), RATE);
  const samples = buffer.getChannelData(0);
  const [step, length] = [beep_s * RATE, beep_s * RATE * 0.75].map(Math.round);
  pitches.forEach((pitch, place) => {
    for (let at = 0; at < length; at++) {
      const angle = (2 * Math.PI * pitch * at) / RATE;
      const fade = Math.min(1, at / 200, (length - at) / 200);
      // The overtone carries it over the noise of machines.
      samples[place * step + at] = LOUDNESS * fade * (Math.sin(angle) + Math.sin(3 * angle) / 3);
    }
  });
  return buffer;
}

/** Repeats a tone's pattern until another is played. Null is silence. */
export function play(tone) {
  if (tone === (playing?.tone ?? null)) return;
  playing?.source.stop();
  playing = null;
  if (!tone) return;
  const source = new AudioBufferSourceNode(context, { buffer: bufferOf(PATTERNS[tone]), loop: true });
  source.connect(context.destination);
  source.start();
  playing = { tone, source };
}
