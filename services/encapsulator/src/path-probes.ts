import { setTimeout as sleep } from 'node:timers/promises';
import { Arena, Batch, Encapsulator, type Tunnel } from '@underpass/dataplane';
import type { ProbeOutcome, Stage, Verdict } from '@underpass/fabric';
import { type ProbeResult, samplePacket } from '@underpass/mapping';
import type { ServiceContext } from '@underpass/testbed-runtime';

const ARENA_BYTES = 64 * 1024;
/** Besides the link's delay. */
const TIMEOUT_MS = 500;
/** Enough tries in that time that loss alone does not silence a path. */
const REPEAT_MS = 100;
const REFUSALS: readonly Verdict['reason'][] = ['udp-blocked', 'firewall-rejected', 'no-route'];
const TOO_LONG: readonly Verdict['reason'][] = ['link-mtu', 'hidden-mtu', 'too-big'];

/** Undefined if the link lost it, which its sender could not know. A filter or a missing route does answer. */
function resultOf(outcome: ProbeOutcome | undefined): ProbeResult | undefined {
  if (!outcome || outcome.delivered) return outcome ? 'answered' : 'silent';
  const reasons = outcome.envelope.verdicts.map(({ reason }) => reason);
  if (reasons.some((reason) => REFUSALS.includes(reason))) return 'refused';
  // A link too narrow for the probe would strike any plane alike.
  return reasons.some((reason) => TOO_LONG.includes(reason)) ? 'answered' : undefined;
}

/** Sends probes through the NIC. It has an engine of its own, so they touch no batch and no meter. */
export class PathProbes {
  readonly #stage: Stage;
  readonly #partition: number;
  readonly #topology: ServiceContext['topology'];
  readonly #arena = new Arena(ARENA_BYTES);
  readonly #engine = new Encapsulator(this.#arena);
  readonly #batch = new Batch();

  constructor(stage: Stage, partition: number, topology: ServiceContext['topology']) {
    this.#topology = topology;
    this.#stage = stage;
    this.#partition = partition;
  }

  /** Repeats the probe until one is answered or refused, or the time is up. */
  async send(tunnel: Tunnel, from: string, to: string | undefined): Promise<ProbeResult> {
    if (to === undefined) return 'refused';
    const { delayMs, jitterMs } = this.#topology.current.linkFrom(from, to);
    const path = { from, to, partition: this.#partition, plane: tunnel.plane.name };
    for (let leftMs = TIMEOUT_MS; leftMs > 0; leftMs -= REPEAT_MS) {
      this.#arena.reset();
      this.#batch.clear();
      this.#engine.encapsulate(samplePacket(this.#arena), tunnel, this.#batch);
      const result = resultOf(await this.#stage.probe(path, this.#batch, leftMs + delayMs + jitterMs));
      if (result) return result;
      await sleep(REPEAT_MS, undefined, { ref: false });
    }
    return 'silent';
  }
}
