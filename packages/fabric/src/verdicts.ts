import type { Batch } from '@underpass/dataplane';
import type { Envelope } from './envelope.ts';

/** Moves a batch's verdicts into the envelope. */
export function takeVerdicts(envelope: Envelope, batch: Batch): void {
  for (let index = 0; index < batch.verdictCount; index++) {
    const id = batch.verdictIdAt(index);
    const verdict = batch.verdictAt(index);
    envelope.verdicts.push(verdict === 'merged' ? { id, mergedInto: id } : { id, reason: verdict });
  }
  batch.verdictCount = 0;
}
