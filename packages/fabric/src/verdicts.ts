import type { Batch } from '@underpass/dataplane';
import type { Envelope } from './envelope.ts';

/** Moves a batch's verdicts into the envelope. */
export function takeVerdicts(envelope: Envelope, batch: Batch): void {
  for (let index = 0; index < batch.verdictCount; index++) {
    envelope.verdicts.push({ id: batch.verdictIdAt(index), reason: batch.verdictAt(index) });
  }
  batch.verdictCount = 0;
}
