import { CaptureReader } from '@underpass/capture';
import { Problem } from '@underpass/service-kit';
import type { CaptureReport } from './api/captures.ts';
import { Section, Shelf, type StorageSettings } from './storage/shelf.ts';
import { Replay } from './traffic/replays/replay.ts';
import { Capture } from './workbench/captures/capture.ts';
import type { Listing } from './workbench/captures/packets.ts';
import { Diagnoses } from './workbench/diagnoses.ts';
import { StoredComparison } from './workbench/stored-comparison.ts';

/** Each may hold tens of megabytes of fragments and streams. */
export const MOST_JUDGED = 4;
const MOST_REPLAYS = 64;

/** All that the console keeps on the disk. */
export class Stores {
  readonly shelf: Shelf;
  readonly captures: Section<Capture>;
  readonly comparisons: Section<StoredComparison>;
  readonly replays: Section<Replay>;
  readonly diagnoses: Diagnoses;
  readonly #arrivals = new WeakMap<Replay, Promise<Capture | undefined>>();

  constructor(settings: StorageSettings) {
    this.shelf = new Shelf(settings);
    this.captures = new Section(this.shelf, Capture, 'capture', MOST_JUDGED);
    this.comparisons = new Section(this.shelf, StoredComparison, 'comparison', 1);
    this.replays = new Section(this.shelf, Replay, 'replay', MOST_REPLAYS);
    this.diagnoses = new Diagnoses(settings.folder);
  }

  captureReport(capture: Capture): CaptureReport {
    return { ...capture.brief(), ...capture.findings, expiresAt: this.shelf.expiryOf(capture) };
  }

  /** What a replay delivered, as a stored capture. It is judged only on request, so that replays stay fast. */
  arrivalsOf(replay: Replay): Promise<Capture> {
    const judged = Promise.resolve(this.#arrivals.get(replay)).then((known) =>
      known && this.shelf.find(known.id) ? known : this.#judgeArrivals(replay),
    );
    this.#arrivals.set(
      replay,
      judged.catch(() => undefined),
    );
    return judged;
  }

  async #judgeArrivals(replay: Replay): Promise<Capture> {
    const label = { ...replay.label, name: `${replay.label.name ?? 'A replay'}, as delivered` };
    const capture = await this.captures.add(
      () => new Capture(() => this.shelf.newFile(), label),
      (made) => made.readAll(new CaptureReader(replay.results.delivered.asPcap(replay.precision))),
    );
    replay.arrivedVerdicts = capture.brief().verdicts;
    return capture;
  }

  /** A capture by its id, or the one that a replay sent by the replay's. */
  listing(id: string, field = 'id'): Listing {
    if (!(this.shelf.find(id) instanceof Replay)) return { capture: this.captures.finished(id, field) };
    const { listing } = this.replays.finished(id, field);
    if (listing) return listing;
    throw new Problem(404, "this replay's packets were not kept; its warnings say why", { field });
  }
}
