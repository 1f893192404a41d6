import type { Batch, DropReason } from '@underpass/dataplane';
import type { Envelope } from './envelope.ts';

/** Visits each input packet that `batch` is the first to drop, once however many pieces it is in. */
export function forEachNewDrop(envelope: Envelope, batch: Batch, visit: (reason: DropReason) => void): void {
  if (batch.verdictCount === 0) return;
  const dropped = new Set(envelope.verdicts.flatMap(({ id, reason }) => (reason === 'merged' ? [] : id)));
  for (let index = 0; index < batch.verdictCount; index++) {
    const id = batch.verdictIdAt(index);
    const verdict = batch.verdictAt(index);
    if (verdict === 'merged' || dropped.has(id)) continue;
    dropped.add(id);
    visit(verdict);
  }
}
