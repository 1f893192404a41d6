// What the encapsulator's general code decided for a packet, kept for later ones of the same shape. Nothing
// here knows a plane: a template is only ever a record of what that code did.

import { lisp } from '@underpass/codecs/wire';
import { NOTHING_TO_DO, type Plan } from '../offload/techniques.ts';
import type { Packet } from '../packet.ts';
import { areSame, copySignals } from './signals.ts';

const MOST_TEMPLATES = 8;
const WORD = 4;

export class SendTemplate {
  shape = 0;
  plan: Plan = NOTHING_TO_DO;
  /** The longest packet that needs no cutting. */
  limit = 0;
  /** Whether the headers between UDP and the packet are kept. If not, the plane writes each packet's. */
  hasHeader = false;
  outerSteps = 0;
  #length = 0;
  /** From the header's end backward, so the last may begin in the headroom. */
  readonly #words: number[] = [];

  /** Keeps the `length` bytes that have just been pushed. */
  keepHeader({ view, start }: Packet, length: number, outerSteps: number): void {
    this.hasHeader = true;
    this.outerSteps = outerSteps;
    this.#length = length;
    for (let index = 0; index * WORD < length; index++)
      this.#words[index] = view.getInt32(start + length - (index + 1) * WORD);
  }

  pushHeader(packet: Packet): void {
    const { view, start } = packet;
    const words = this.#words;
    const first = packet.push(this.#length);
    for (let index = 0, at = start; at > first; index++) {
      at -= WORD;
      view.setInt32(at, words[index] ?? 0);
    }
  }
}

/** One tunnel's. They hold until its MTU or signals change, which is all of it that can. */
export class SendTemplates {
  readonly #templates: SendTemplate[] = [];
  readonly #signals = new lisp.Signals();
  #mtu = 0;
  #count = 0;
  #oldest = 0;

  find(shape: number, mtu: number, signals: lisp.Signals): SendTemplate | undefined {
    if (mtu !== this.#mtu || !areSame(signals, this.#signals)) this.#forget(mtu, signals);
    for (let index = 0; index < this.#count; index++) {
      const template = this.#templates[index];
      if (template?.shape === shape) return template;
    }
    return undefined;
  }

  /** For a shape that `find` has just missed. */
  add(shape: number, plan: Plan, limit: number): SendTemplate {
    const isFull = this.#count === MOST_TEMPLATES;
    if (isFull) this.#oldest = (this.#oldest + 1) % MOST_TEMPLATES;
    const index = isFull ? this.#oldest : this.#count++;
    const template = this.#templates[index] ?? new SendTemplate();
    this.#templates[index] = template;
    template.shape = shape;
    template.plan = plan;
    template.limit = limit;
    template.hasHeader = false;
    return template;
  }

  #forget(mtu: number, signals: lisp.Signals): void {
    this.#count = 0;
    this.#mtu = mtu;
    copySignals(signals, this.#signals);
  }
}
