// Numbers as people type them, for files, options and the web page. It imports nothing, so a browser can load it.

interface UnitRules {
  /** What each ending multiplies by, in lower case and without spaces. A bare number is in the unit itself. */
  readonly endings: Readonly<Record<string, number>>;
  /** Whether k, M, G and T may come before an ending. */
  readonly isScaled?: true;
  /** Follows a number in a message. */
  readonly symbol: string;
  /** Completes "must be …". */
  readonly form: string;
}

const SCALES = { k: 1e3, m: 1e6, g: 1e9, t: 1e12, ki: 2 ** 10, mi: 2 ** 20, gi: 2 ** 30, ti: 2 ** 40 };

function spelt(spellings: string, factor: number): Record<string, number> {
  return Object.fromEntries(spellings.split(' ').map((spelling) => [spelling, factor]));
}

function times(second: number): Record<string, number> {
  return {
    ...spelt('us µs μs usec', second / 1e6),
    ...spelt('ms msec', second / 1e3),
    ...spelt('s sec secs second seconds', second),
    ...spelt('m min mins minute minutes', second * 60),
    ...spelt('h hour hours', second * 3600),
    ...spelt('d day days', second * 86_400),
  };
}

const UNITS = {
  count: { endings: {}, isScaled: true, symbol: '', form: 'a number, such as 100' },
  bytes: {
    endings: spelt('b byte bytes', 1),
    isScaled: true,
    symbol: ' bytes',
    form: 'a number of bytes, such as 1500 or 9k',
  },
  packetRate: {
    endings: spelt('pps /s p/s', 1),
    isScaled: true,
    symbol: ' packets a second',
    form: 'a number of packets a second, such as 500 or 10k',
  },
  bitRate: {
    endings: spelt('b bit bits bit/s bits/s bps b/s', 1),
    isScaled: true,
    symbol: ' bit/s',
    form: 'a number of bits a second, such as 10M or 1.5Gbit',
  },
  milliseconds: { endings: times(1000), symbol: ' ms', form: 'a time, such as 20ms or 1.5s' },
  seconds: { endings: times(1), symbol: ' s', form: 'a time, such as 10s or 5min' },
  minutes: { endings: times(1 / 60), symbol: ' min', form: 'a time, such as 5min or 24h' },
  share: { endings: { '%': 0.01 }, symbol: '', form: 'a share, such as 0.05 or 5%' },
  percent: { endings: { '%': 1 }, symbol: '%', form: 'a percentage, such as 0.5 or 5' },
} as const satisfies Record<string, UnitRules>;

export type Unit = keyof typeof UNITS;

/** Where a number is often a fraction, "1,500" could be either of two. */
const FRACTIONAL: readonly Unit[] = ['milliseconds', 'seconds', 'minutes', 'share', 'percent'];

const NUMBER_AND_ENDING = /^([+-]?[\d.,][\d.,_' ]*(?:e[+-]?\d+)?)(.*)$/i;
const IN_THOUSANDS = /^[+-]?[1-9]\d{0,2}([,_' ])\d{3}(\1\d{3})*(\.\d+)?$/;
const ONE_COMMA = /^[^,.]*,[^,.]*$/;

function plainNumber(digits: string, mayBeFraction: boolean): number {
  if (!IN_THOUSANDS.test(digits)) return Number(ONE_COMMA.test(digits) ? digits.replace(',', '.') : digits);
  return mayBeFraction && ONE_COMMA.test(digits) ? Number.NaN : Number(digits.replace(/[,_' ]/g, ''));
}

function factorOf(ending: string, { endings, isScaled }: UnitRules): number | undefined {
  const plain = (text: string): number | undefined =>
    text === '' ? 1 : Object.hasOwn(endings, text) ? endings[text] : undefined;
  if (plain(ending) !== undefined || !isScaled) return plain(ending);
  const [, scale, rest = ''] = /^([kmgt]i?)(.*)$/.exec(ending) ?? [];
  const factor = plain(rest);
  return scale && factor ? SCALES[scale as keyof typeof SCALES] * factor : undefined;
}

/** The value of text such as "10k", "0,5", "20 ms" or "5%", in `unit`. Undefined unless it has just one. */
export function parseQuantity(text: string, unit: Unit): number | undefined {
  const typed = text.trim().replace(/\s+/g, ' ');
  if (/^0x[0-9a-f]+$/i.test(typed)) return Number(typed);
  const [, digits, written = ''] = NUMBER_AND_ENDING.exec(typed) ?? [];
  const ending = written.replaceAll(' ', '');
  // "MB/s" is eight times "Mb/s", and few who type either mean the difference.
  if (digits === undefined || (unit === 'bitRate' && /B(ps|\/s)?$/.test(ending))) return undefined;
  const number = plainNumber(digits.trim(), FRACTIONAL.includes(unit) || /^[kmgt]/i.test(ending));
  const value = number * (factorOf(ending.toLowerCase(), UNITS[unit]) ?? Number.NaN);
  // Rounding takes away the noise of binary fractions, which would make 7% 0.07000000000000001.
  return Number.isFinite(value) ? Number(Number.isInteger(value) ? value : value.toPrecision(15)) : undefined;
}

/** What `parseQuantity` takes, to complete "must be …". */
export const quantityForm = (unit: Unit): string => UNITS[unit].form;

/** A limit, for a message. */
export function withUnit(value: number | bigint, unit: Unit): string {
  return unit === 'share' && value
    ? `${value}, which is ${100 * Number(value)}%`
    : value + UNITS[unit].symbol;
}
