import type { Batch, DropReason, Packet } from '@underpass/dataplane';

/** Runs `step` on each packet. One for which it returns a reason leaves the batch, with that verdict. */
export function sift(batch: Batch, step: (packet: Packet) => DropReason | undefined): void {
  let kept = 0;
  for (let index = 0; index < batch.count; index++) {
    const packet = batch.at(index);
    const reason = step(packet);
    if (reason) batch.judge(packet.id, reason);
    else batch.replace(kept++, packet);
  }
  batch.count = kept;
}

export function forEach(batch: Batch, step: (packet: Packet) => void): void {
  for (let index = 0; index < batch.count; index++) step(batch.at(index));
}
