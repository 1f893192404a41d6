import { Arena, Batch, Encapsulator, type Tunnel } from '@underpass/dataplane';
import type { ProbeOutcome, Stage } from '@underpass/fabric';
import { type ProbeResult, samplePacket } from '@underpass/mapping';

const ARENA_BYTES = 64 * 1024;
const TIMEOUT_MS = 1000;

/** Only a filter or a missing route speaks against the path. Other drops would strike any plane alike. */
function resultOf(outcome: ProbeOutcome | undefined): ProbeResult {
  if (!outcome) return 'silent';
  const isRefused = outcome.envelope.verdicts.some(
    (verdict) => 'reason' in verdict && (verdict.reason === 'udp-blocked' || verdict.reason === 'no-route'),
  );
  return isRefused ? 'refused' : 'answered';
}

/** Sends probes through the NIC. It has an engine of its own, so they touch no batch and no meter. */
export class PathProbes {
  readonly #stage: Stage;
  readonly #partition: number;
  readonly #arena = new Arena(ARENA_BYTES);
  readonly #engine = new Encapsulator(this.#arena);
  readonly #batch = new Batch();

  constructor(stage: Stage, partition: number) {
    this.#stage = stage;
    this.#partition = partition;
  }

  async send(tunnel: Tunnel, from: string, to: string | undefined): Promise<ProbeResult> {
    if (to === undefined) return 'refused';
    this.#arena.reset();
    this.#batch.clear();
    this.#engine.encapsulate(samplePacket(this.#arena), tunnel, this.#batch);
    const path = { from, to, partition: this.#partition, plane: tunnel.plane.name };
    return resultOf(await this.#stage.probe(path, this.#batch, TIMEOUT_MS));
  }
}
