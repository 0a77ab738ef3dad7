export function fixed(value, decimals) {
  const text = Math.abs(value).toFixed(decimals);
  return value < 0 && Number(text) !== 0 ? `−${text}` : text;
}

export const percent = (value) => `${fixed(value, 1)} %`;
export const megawatts = (value, unit = "MW") => `${fixed(value, 0).replace(/\B(?=(\d{3})+$)/g, ",")} ${unit}`;
export const utc = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 19).replace("T", " ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds < 100) return `${Math.round(seconds)} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86_400)} days`;
}

// Why a line, or a view that was derived from one, cannot be relied on. Empty if it can.
export function distrust({ margin_trusted, distrust_reasons, sps_blocks }) {
  const reasons = [...new Set([...distrust_reasons, ...sps_blocks])].join(", ");
  return margin_trusted && !sps_blocks.length ? "" : `Not to be trusted: ${reasons}`;
}
