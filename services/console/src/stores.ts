import { Problem } from '@underpass/service-kit';
import { Section, Shelf, type StorageSettings } from './storage/shelf.ts';
import { Replay } from './traffic/replays/replay.ts';
import { Capture } from './workbench/captures/capture.ts';
import type { Listing } from './workbench/captures/packets.ts';
import { StoredComparison } from './workbench/comparisons/stored-comparison.ts';

/** Each may hold tens of megabytes of fragments and streams. */
export const MOST_JUDGED = 4;
const MOST_REPLAYS = 64;

/** All that the console keeps on the disk. */
export class Stores {
  readonly shelf: Shelf;
  readonly captures: Section<Capture>;
  readonly comparisons: Section<StoredComparison>;
  readonly replays: Section<Replay>;

  constructor(settings: StorageSettings) {
    this.shelf = new Shelf(settings);
    this.captures = new Section(this.shelf, Capture, 'capture', MOST_JUDGED);
    this.comparisons = new Section(this.shelf, StoredComparison, 'comparison', 1);
    this.replays = new Section(this.shelf, Replay, 'replay', MOST_REPLAYS);
  }

  /** A capture by its id, or the one that a replay sent by the replay's. */
  listing(id: string, field = 'id'): Listing {
    if (!(this.shelf.find(id) instanceof Replay)) return { capture: this.captures.finished(id, field) };
    const { listing } = this.replays.finished(id, field);
    if (listing) return listing;
    throw new Problem(404, "this replay's packets were not kept; its warnings say why", { field });
  }
}
