const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const UNKNOWN = "–";

type Maybe = number | null | undefined;
type Moment = number | string;

export function count(value: Maybe): string {
  return value == null ? UNKNOWN : whole.format(value);
}

export function compact(value: number): string {
  return short.format(value).replace("K", "k");
}

export function rate(value: Maybe): string {
  return value != null && value > 0 && value < 9.95 ? value.toFixed(1) : count(value);
}

export function plural(value: number, noun: string, nouns = `${noun}s`): string {
  return `${count(value)} ${value === 1 ? noun : nouns}`;
}

export function duration(ms: Maybe): string {
  if (ms == null) return UNKNOWN;
  if (ms < 999.5) return `${Number(ms.toFixed(ms < 10 ? 1 : 0))} ms`;
  if (ms < 9950) return `${Number((ms / 1000).toFixed(1))} s`;
  const seconds = Math.round(ms / 1000);
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)}m ${pad(seconds % 60)}s`;
  const minutes = Math.floor(seconds / 60);
  if (minutes < 1440) return `${Math.floor(minutes / 60)}h ${pad(minutes % 60)}m`;
  return `${Math.floor(minutes / 1440)}d ${Math.floor((minutes % 1440) / 60)}h`;
}

export function relative(moment: Moment, now: number): string {
  const ahead = new Date(moment).getTime() - now;
  if (Math.abs(ahead) < 2000) return "now";
  const span = duration(1000 * Math.round(Math.abs(ahead) / 1000));
  return ahead > 0 ? `in ${span}` : `${span} ago`;
}

/** The local time of day. */
export function clock(moment: Moment, milliseconds = false): string {
  const date = new Date(moment);
  const time = [date.getHours(), date.getMinutes(), date.getSeconds()].map((part) => pad(part)).join(":");
  return milliseconds ? `${time}.${pad(date.getMilliseconds(), 3)}` : time;
}

export function day(moment: Moment): string {
  const date = new Date(moment);
  return `${date.getFullYear()}-${pad(date.getMonth() + 1)}-${pad(date.getDate())}`;
}

export function timestamp(moment: Moment): string {
  return `${day(moment)} ${clock(moment, true)}`;
}

function pad(value: number, width = 2): string {
  return String(value).padStart(width, "0");
}
