import type { Address } from '../observations/address.ts';
import type { Direction } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { samples } from '../observations/tally.ts';
import type { Evidence, Finding, Spot } from '../report.ts';

/** A rule over the observations. To add one, write its file and give it a place in `table.ts`. */
export interface Cause {
  readonly name: string;
  /** Which of the causes below it in the table are its symptoms, when they are found on the same tunnel. */
  readonly explains: 'all' | readonly string[];
  find(seen: Observations): Iterable<Claim | Remark>;
}

/** A finding, before it is ranked against the others. */
export interface Claim
  extends Pick<Finding, 'confidence' | 'summary' | 'evidence' | 'steps' | 'mtu' | 'overlayMtu' | 'rate'> {
  /** The direction that fails. Outside any tunnel, it is just a sender and a receiver. */
  readonly direction: Direction | { readonly from: Address; readonly to: Address };
  /** Directions of other tunnels that the same fault touches. */
  readonly related?: readonly Direction[];
  readonly at: Spot;
  readonly address?: Address | undefined;
  readonly device?: string | undefined;
  /** How many packets it explains. */
  readonly weight: number;
}

/** Something that a rule saw and does not blame. It becomes a note, unless its tunnel has a finding. */
export interface Remark {
  readonly note: string;
  readonly direction: Direction;
  /** The tunnel may well be broken, so it must not be called healthy. */
  readonly isDoubt?: boolean;
}

export function evidence(
  { capture }: Pick<Direction, 'capture'>,
  packets: readonly number[],
  shows: string,
): Evidence {
  return { capture, packets: samples(packets), shows };
}
