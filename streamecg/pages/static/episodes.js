// Rhythms, alarms and late data as bands under a sheet, and unusable signal as a shade on it.
import { INK, colourOf, text } from "./drawing.js";
import { alarmTitle, named } from "./words.js";

export const BAND = 18;
export const UNUSABLE = colourOf("technical-fill", 0.55);
const LETTER_PIXELS = 8;

// Rhythms have the first row. Each other band takes the first row below in which it covers no other.
export function bandsOf({ episodes, late, fs }, speed) {
  const lateData = late.map(([start, end]) => ({ start, end, colour: "technical", words: "Late data" }));
  const takenUntil = [];
  return [...episodes.filter(({ type }) => type !== "quality"), ...lateData].sort((a, b) => a.start - b.start).map((band) => {
    if (band.type === "rhythm") return { ...band, row: 0, words: named(band.name) + (band.isExperimental ? " (experimental)" : "") };
    const words = band.words ?? alarmTitle({ name: band.name, priority: band.colour });
    const free = [...takenUntil, -Infinity].findIndex((until) => until <= band.start);
    takenUntil[free] = Math.max(band.end ?? Infinity, band.start + ((words.length * LETTER_PIXELS) / speed) * fs);
    return { ...band, row: free + 1, words };
  });
}

// A brief episode's words may run on beyond its band, so each band first clears the rest of its row.
export function drawEpisodes(sheet, bands) {
  const write = (words, left, y) => text(sheet.pen, words, left + 4, y, { colour: INK, bold: true });
  for (const { name, left, right } of sheet.shown(sheet.trace.episodes.filter(({ type }) => type === "quality"))) {
    sheet.fill(UNUSABLE, left, right);
    write(`Unusable: ${named(name).toLowerCase()}`, left, sheet.bottom - 22);
  }
  for (const { colour, row, words, left, right } of sheet.shown(bands)) {
    const top = sheet.bottom + (row + 1) * BAND;
    sheet.pen.clearRect(left, top, sheet.width, BAND);
    sheet.fill(colourOf(colour === "warning" ? "warning-fill" : colour, colour === "warning" ? 0.7 : 0.22), left, right, top + 1, top + BAND);
    sheet.fill(colourOf(colour), left, right, top + BAND - 2, top + BAND);
    write(words, left, top + 13);
  }
}
