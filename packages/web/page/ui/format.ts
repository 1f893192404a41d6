const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const threeDigits = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });
const SI_PREFIXES = ['', 'k', 'M', 'G', 'T'];

export const formatCount = (value: number): string => whole.format(value);

/** Three significant digits, but never fewer than the whole part has. */
export function formatNumber(value: number): string {
  return Math.abs(value) >= 100 ? whole.format(value) : threeDigits.format(value);
}

/** 1234567 and "bit/s" give "1.23 Mbit/s". */
export function formatScaled(value: number, unit = ''): string {
  const rounded = Number(value.toPrecision(3));
  const power = Math.max(
    0,
    SI_PREFIXES.findLastIndex((_, index) => rounded >= 1000 ** index),
  );
  return `${threeDigits.format(rounded / 1000 ** power)} ${SI_PREFIXES[power]}${unit}`.trimEnd();
}

/** "10M", unless that would round it. */
export function formatExactly(value: number): string {
  return Number(value.toPrecision(3)) === value ? formatScaled(value).replace(' ', '') : String(value);
}

/** Without the noise of binary fractions, which would show 7% as 7.000000000000001. */
export const tidy = (value: number): number => Number(value.toPrecision(12));

export const formatPacketRate = (rate: number): string => formatScaled(rate, 'pps');
export const formatBitRate = (rate: number): string => formatScaled(rate, 'bit/s');
export const formatMs = (value: number): string => `${formatNumber(value)} ms`;
export const formatPercent = (value: number): string => `${formatNumber(value)}%`;
export const formatBytes = (count: number): string => counted(count, 'byte');

export function counted(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function hexDigits(value: number, width: number): string {
  return value.toString(16).padStart(width, '0');
}

export const hexWord = (value: number): string => `0x${hexDigits(value, 4)}`;

export function formatClock(time: Date): string {
  return time.toLocaleTimeString('en', { hourCycle: 'h23' });
}

export function sum(values: readonly (number | null | undefined)[]): number {
  return values.reduce<number>((total, value) => total + (value ?? 0), 0);
}
