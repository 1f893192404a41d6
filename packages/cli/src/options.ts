import { parseQuantity, quantityForm, type Unit, withUnit } from '@underpass/topology/quantity';
import { InvalidArgumentError } from 'commander';

type Parser = (text: string) => number;

/** A commander parser for a whole number from `least` to `most`, which may be typed as `10k` or `5min`. */
export function wholeNumber(least: number, most: number, unit: Unit = 'count'): Parser {
  return (text) => {
    const value = parseQuantity(text, unit) ?? Number.NaN;
    if (Number.isInteger(value) && value >= least && value <= most) return value;
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${withUnit(most, unit)}.`);
  };
}

/** The same for any number above 0. */
export function positiveNumber(unit: Unit, most = Number.POSITIVE_INFINITY): Parser {
  return (text) => {
    const value = parseQuantity(text, unit);
    if (value === undefined) throw new InvalidArgumentError(`It must be ${quantityForm(unit)}.`);
    if (value > 0 && value <= most) return value;
    throw new InvalidArgumentError(
      `It must be ${value > 0 ? `at most ${withUnit(most, unit)}` : 'above 0'}.`,
    );
  };
}

/** 0 asks the system for a free port. */
export const portNumber = wholeNumber(0, 65_535);

/** For an option that may be repeated. */
export const collect = (text: string, earlier: string[] = []): string[] => [...earlier, text];
