// What a spec asks of an implementation, and how strongly.

/**
 * What it means to break a rule.
 * - `must`: the text requires it, so the case fails.
 * - `habit`: a MUST that widely deployed implementations break with little harm, so the case warns.
 * - `should`: the text recommends it, or only describes it, so the case warns.
 * - `may`: the text leaves the choice to the implementation, so the case is skipped.
 * - `disputed`: two texts disagree and the peer follows one of them, so the case is skipped.
 */
export type Level = 'must' | 'habit' | 'should' | 'may' | 'disputed';

export interface Rule {
  readonly level: Level;
  /** Such as "RFC 7348, section 5". */
  readonly source: string;
  /** For a disputed rule, what each text says. */
  readonly sides?: string;
}

const ruleAt =
  (level: Level) =>
  (spec: string, section?: string): Rule => ({
    level,
    source: section ? `${spec}, section ${section}` : spec,
  });

export const must = ruleAt('must');
export const habit = ruleAt('habit');
export const should = ruleAt('should');
export const may = ruleAt('may');
