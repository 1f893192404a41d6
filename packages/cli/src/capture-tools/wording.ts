import type { Tally } from '@underpass/analysis/wording';
import { warn } from '../exit.ts';

export { counted, explained, grouped, Tally } from '@underpass/analysis/wording';

export function warnOfEach(tally: Tally): void {
  for (const line of tally.lines()) warn(line);
}
