// Each source calls `onPacket(index, microvolts, seconds)` until its `signal` is aborted.

export const FS = 130;

// Polar's measurement service, and its command for ECG at 130 Hz and 14 bits.
const [SERVICE, CONTROL, DATA] = [0, 1, 2].map((n) => `fb005c8${n}-02e7-f387-1cad-8acd2d8df0c8`);
const START_ECG = Uint8Array.of(2, 0, 0, 1, FS, 0, 1, 1, 14, 0);
const HEADER_BYTES = 10;
// Stamps further apart than this mean that the strap's clock was set, not that packets were lost.
const MAX_GAP_SECONDS = 3600;
const RETRY_MS = 2000;

// A frame has its last sample's time in nanoseconds, and then three bytes for each sample.
function readFrame(view) {
  const microvolts = [];
  for (let at = HEADER_BYTES; view.getUint8(0) === 0 && at + 3 <= view.byteLength; at += 3) {
    microvolts.push(view.getUint16(at, true) + 2 ** 16 * view.getInt8(at + 2));
  }
  return { microvolts, stamp: microvolts.length ? view.getBigUint64(1, true) : null };
}

// The strap has no sample counter, so lost packets are counted from its time stamps.
function counting(onPacket) {
  let [index, seconds, last] = [0, 0, null];
  return ({ target }) => {
    const { microvolts, stamp } = readFrame(target.value);
    if (stamp === null || stamp === last?.stamp) return;
    const duration = microvolts.length / FS;
    let elapsed = last ? Number(stamp - last.stamp) / 1e9 : duration;
    if (!(elapsed > 0 && elapsed < MAX_GAP_SECONDS)) elapsed = (Date.now() - last.arrived) / 1000;
    if (elapsed > 1.5 * duration) index += Math.round((elapsed - duration) * FS);
    seconds += elapsed;
    onPacket(index, microvolts, seconds - duration);
    index += microvolts.length;
    last = { stamp, arrived: Date.now() };
  };
}

export async function polar(onPacket, signal) {
  if (!navigator.bluetooth) throw new Error("Bluetooth needs Chrome or Edge, and a page on HTTPS.");
  const filters = [{ namePrefix: "Polar H10" }];
  const strap = await navigator.bluetooth.requestDevice({ filters, optionalServices: [SERVICE] });
  const onFrame = counting(onPacket);
  async function connect() {
    const service = await (await strap.gatt.connect()).getPrimaryService(SERVICE);
    const control = await service.getCharacteristic(CONTROL);
    const data = await service.getCharacteristic(DATA);
    data.addEventListener("characteristicvaluechanged", onFrame, { signal });
    await control.startNotifications();
    await data.startNotifications();
    await control.writeValueWithResponse(START_ECG);
  }
  const reconnect = () => signal.aborted || connect().catch(() => setTimeout(reconnect, RETRY_MS));
  strap.addEventListener("gattserverdisconnected", reconnect, { signal });
  signal.addEventListener("abort", () => strap.gatt.disconnect());
  await connect();
}

// The P, Q, R, S and T waves: their time in the beat, width in seconds and height in microvolts.
const WAVES = [[0.1, 0.025, 120], [0.24, 0.008, -100], [0.27, 0.011, 1100], [0.3, 0.009, -250], [0.52, 0.05, 280]];
const BEAT_SECONDS = 0.85;

function madeUp(sample) {
  const phase = (sample / FS) % BEAT_SECONDS;
  const waves = WAVES.map(([at, width, height]) => height * Math.exp(-(((phase - at) / width) ** 2) / 2));
  return Math.round(waves.reduce((sum, wave) => sum + wave) + 12 * Math.random());
}

export async function demo(onPacket, signal) {
  const [began, length] = [performance.now(), FS / 2];
  let index = 0;
  const timer = setInterval(() => {
    for (; index + length <= ((performance.now() - began) / 1000) * FS; index += length) {
      onPacket(index, Array.from({ length }, (_, at) => madeUp(index + at)), index / FS);
    }
  }, 100);
  signal.addEventListener("abort", () => clearInterval(timer));
}
