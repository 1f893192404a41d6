import type { ControlDatagram } from '@underpass/fabric';
import { isProbe } from './describe.ts';

const MOST_MESSAGES = 4000;
const MOST_PROBES = 500;
const MOST_BYTES = 4 * 1024 * 1024;

export interface Heard extends ControlDatagram {
  readonly id: number;
  readonly at: Date;
}

class Latest {
  readonly messages = new Map<number, Heard>();
  readonly #most: number;
  #bytes = 0;

  constructor(most: number) {
    this.#most = most;
  }

  add(heard: Heard): void {
    this.messages.set(heard.id, heard);
    this.#bytes += heard.bytes.length;
    for (const { id, bytes } of this.messages.values()) {
      if (this.messages.size <= this.#most && this.#bytes <= MOST_BYTES) return;
      this.messages.delete(id);
      this.#bytes -= bytes.length;
    }
  }
}

/** The latest control messages. Probes, which never stop, are kept apart so that they push nothing else out. */
export class ControlLog {
  readonly #probes = new Latest(MOST_PROBES);
  readonly #others = new Latest(MOST_MESSAGES);
  #lastId = 0;

  add(datagram: ControlDatagram): void {
    const kept = isProbe(datagram.bytes) ? this.#probes : this.#others;
    kept.add({ ...datagram, id: ++this.#lastId, at: new Date() });
  }

  get(id: number): Heard | undefined {
    return this.#others.messages.get(id) ?? this.#probes.messages.get(id);
  }

  /** Newest first. */
  list(withProbes: boolean): Heard[] {
    const probes = withProbes ? this.#probes.messages.values() : [];
    return [...this.#others.messages.values(), ...probes].sort((a, b) => b.id - a.id);
  }
}
