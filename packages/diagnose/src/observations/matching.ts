/** `unwatched`: the other capture lacks it, but shows no sign of having run at that time. */
export type Fate = 'shared' | 'only-here' | 'unwatched';

/** What `compare`'s matching says of two captures. Packets are named by capture and by record number. */
export interface Matching {
  fateOf(capture: number, packet: number): Fate;
  /** The first record of the other capture that holds the packet, or 0. */
  partnerOf(capture: number, packet: number): number;
}
