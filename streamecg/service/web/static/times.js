// Times of day are Unix seconds, and are shown in the browser's time zone.
const TIME = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
const formatter = (options) => {
  const { format } = new Intl.DateTimeFormat(undefined, options);
  return (utc) => format(1000 * utc);
};
const timeOfDay = formatter(TIME);
const date = formatter({ year: "numeric", month: "short", day: "numeric" });
export const dateInZone = formatter({ year: "numeric", month: "short", day: "numeric", timeZoneName: "short" });

export const moment = (utc) => (date(utc) === date(Date.now() / 1000) ? "" : `${date(utc)}, `) + timeOfDay(utc);

export function elapsed(seconds) {
  const whole = Math.floor(Math.abs(seconds));
  const two = (value) => String(value).padStart(2, "0");
  return `${seconds <= -1 ? "-" : ""}${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
}

// A sample's time of day if that is known, or else its time in the recording.
export const timeOf = (sample, { fs, utc }) => (utc === null ? elapsed(sample / fs) : timeOfDay(utc + sample / fs));

export function duration(seconds) {
  if (seconds < 100) return `${Number(seconds.toFixed(seconds < 10 ? 1 : 0))} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 100) return `${minutes} min`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h ${minutes % 60} min` : `${Math.floor(minutes / 1440)} days`;
}
