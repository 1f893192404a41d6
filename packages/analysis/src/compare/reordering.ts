import { Direction, type Directions } from './directions.ts';
import type { Pair } from './pair.ts';
import { Ints } from './tables.ts';

/** The packets that were overtaken by one that left after them. */
export interface Reordering {
  readonly packets: number;
  /** The one that was overtaken by the most. It is packet `sent` of SENT, and `received` of RECEIVED, and came `seconds` late. */
  readonly worst: { readonly sent: number; readonly received: number; readonly seconds: number };
}

/** Different flows take different queues and processors, so they overtake each other by this much all the time. */
const BETWEEN_FLOWS_SECONDS = 0.001;

export function reorderingOf(pair: Pair, directions: Directions): Reordering | undefined {
  const { sent, received } = pair;
  let [packets, mostPlaces] = [0, 0];
  let worst: Reordering['worst'] | undefined;

  // The rows are visited from the last to leave, and each is held against the earliest arrival so far.
  for (const from of [sent, received]) {
    const to = from === sent ? received : sent;
    const [ofFlow, ofPath] = [new Ints(), new Ints()];
    for (let row = from.rows; row > 0; row--) {
      const arrival = from === sent ? pair.arrivalOf(row) : pair.departureOf(row);
      if (!arrival || from.originalOf(row) !== row) continue;
      const [inSent, inReceived] = from === sent ? [row, arrival] : [arrival, row];
      if ((directions.of(inSent) === Direction.back) !== (from === received)) continue;
      if (!sent.shape(inSent).ip || sent.recordOf(inSent) === 0 || received.recordOf(inReceived) === 0)
        continue;
      if (pair.isRepeated(inSent)) continue;

      const flow = from.flow.get(row);
      const path = from.path.get(row);
      const firstOfFlow = ofFlow.get(flow) || arrival;
      const firstOfPath = ofPath.get(path) || arrival;
      ofFlow.set(flow, Math.min(firstOfFlow, arrival));
      ofPath.set(path, Math.min(firstOfPath, arrival));
      const seconds = to.time.get(arrival) - to.time.get(firstOfPath);
      if (firstOfFlow >= arrival && (firstOfPath >= arrival || seconds < BETWEEN_FLOWS_SECONDS)) continue;
      packets++;
      if (arrival - firstOfPath < mostPlaces) continue;
      mostPlaces = arrival - firstOfPath;
      worst = { sent: sent.recordOf(inSent), received: received.recordOf(inReceived), seconds };
    }
  }
  return worst && { packets, worst };
}
