import { Problem } from '@underpass/service-kit';
import type { Journey } from '../../api/packets.ts';

const MOST_JOURNEYS = 1000;
const MOST_BYTES = 32 * 1024 * 1024;

/** The latest journeys, so that each has an address. They are kept as JSON, whose size is known. */
export class RecentJourneys {
  readonly #journeys = new Map<string, Buffer>();
  #bytes = 0;

  keep(journey: Journey): Journey {
    const json = Buffer.from(JSON.stringify(journey));
    this.#forget(journey.id);
    for (const oldest of this.#journeys.keys()) {
      if (this.#journeys.size < MOST_JOURNEYS && this.#bytes + json.length <= MOST_BYTES) break;
      this.#forget(oldest);
    }
    this.#journeys.set(journey.id, json);
    this.#bytes += json.length;
    return journey;
  }

  get(id: string): Journey {
    const json = this.#journeys.get(id);
    if (json) return JSON.parse(json.toString());
    throw new Problem(
      404,
      'there is no journey with this id; the console keeps only the latest, until it restarts',
      {
        field: 'id',
      },
    );
  }

  #forget(id: string): void {
    this.#bytes -= this.#journeys.get(id)?.length ?? 0;
    this.#journeys.delete(id);
  }
}
