// The one way in for a control message, whether it came over UDP or the broker.

import { FormatError } from '@underpass/codecs';
import {
  type ControlMessage,
  decodeControl,
  type Ecm,
  type MapRegister,
  type MapRequest,
  type Received,
} from '@underpass/codecs/lisp-control';
import type { Log } from '@underpass/service-kit';
import { hostOf, type Peer, reach, type Send } from './peer.ts';
import type { Publisher } from './pubsub/publisher.ts';
import { type SubscriberDesk, wantsSubscription } from './pubsub/subscriber-desk.ts';
import { RateLimiter } from './rate-limiter.ts';
import { Refusal, type Refusals } from './refusals.ts';
import type { Registrar } from './registration/registrar.ts';
import type { Question, Resolver } from './resolution/resolver.ts';

export interface Wire {
  readonly send: Send;
  readonly isSelf: (peer: Peer) => boolean;
  /** Passes a Map-Notify-Ack to the other servers, one of which may be waiting for it. */
  readonly relayAck: (bytes: Uint8Array, source: Peer) => void;
}

export interface DispatcherParts extends Wire {
  readonly registrar: Registrar;
  readonly resolver: Resolver;
  readonly desk: SubscriberDesk;
  readonly publisher: Publisher;
  readonly refusals: Refusals;
  readonly log: Log;
}

export class Dispatcher {
  readonly received = { fabric: 0, udp: 0 };
  readonly #parts: DispatcherParts;
  #limiter: RateLimiter | undefined;
  #limitAdvice = '';

  constructor(parts: DispatcherParts) {
    this.#parts = parts;
  }

  /** 0 is no limit. */
  limitReplies(perSecond: number): void {
    this.#limiter = perSecond > 0 ? new RateLimiter(perSecond) : undefined;
    this.#limitAdvice = `it wants over ${perSecond} replies a second; mapServer.rateLimit sets the limit`;
  }

  /** Never throws. */
  receive(bytes: Uint8Array, source: Peer): void {
    this.received[source.via]++;
    try {
      const outer = decodeControl(bytes);
      if (outer.type === 'ecm') this.#serveEncapsulated(outer, bytes, source);
      else this.#serve(outer, bytes, source);
    } catch (error) {
      this.#refuse(error, source);
    }
  }

  /** For an acknowledgement that another server received. */
  receiveRelayedAck(bytes: Uint8Array, source: Peer): void {
    try {
      const message = decodeControl(bytes);
      if (message.type === 'map-notify-ack') this.#parts.publisher.acknowledge(bytes, message);
    } catch (error) {
      this.#refuse(error, source);
    }
  }

  #serveEncapsulated(ecm: Ecm, bytes: Uint8Array, source: Peer): void {
    const request = decodeControl(ecm.payload);
    if (request.type === 'map-request') this.#answer(request, ecm, bytes, source);
    else
      this.#parts.refusals.add(
        'unexpected-message',
        source,
        `an ECM must hold a map-request; this holds: ${request.type}`,
      );
  }

  #serve(message: ControlMessage, bytes: Uint8Array, source: Peer): void {
    const { publisher, relayAck, refusals } = this.#parts;
    if (message.type === 'map-request') {
      this.#answer(message, undefined, bytes, source);
    } else if (message.type === 'map-register') {
      this.#register(bytes, message, source).catch((error: unknown) => this.#refuse(error, source));
    } else if (message.type !== 'map-notify-ack') {
      refusals.add(
        'unexpected-message',
        source,
        `a ${message.type} is for a tunnel router, not a map-server`,
      );
    } else if (!publisher.acknowledge(bytes, message) && this.#isWithinLimit(source)) {
      relayAck(bytes, source);
    }
  }

  async #register(bytes: Uint8Array, message: Received<MapRegister>, source: Peer): Promise<void> {
    const notify = await this.#parts.registrar.register(bytes, message, source);
    if (notify && this.#isWithinLimit(source)) this.#parts.send(source, notify);
  }

  #answer(request: MapRequest, ecm: Ecm | undefined, bytes: Uint8Array, source: Peer): void {
    const { refusals, resolver, desk, isSelf } = this.#parts;
    const named = reach(source, request.itrRlocs, ecm?.sourcePort ?? source.port);
    // A client on this host may name port 4342 by habit, which is the server's own.
    const question = { request, ecm, bytes, source, replyTo: isSelf(named) ? source : named };
    if (request.probe || request.smr) {
      refusals.add(
        'unexpected-message',
        source,
        'an RLOC-probe or SMR is for a tunnel router, not a map-server',
      );
    } else if (request.records.length === 0) {
      refusals.add('malformed', source, 'the Map-Request has no record with an IPv4, IPv6 or MAC EID');
    } else if (request.itrRlocs.length === 0 && !wantsSubscription(request)) {
      refusals.add('malformed', source, 'the Map-Request has no ITR-RLOC that is an IP address');
    } else if (!request.dontReply && this.#isWithinLimit(source)) {
      if (wantsSubscription(request))
        this.#subscribe(desk, question).catch((error: unknown) => this.#refuse(error, source));
      else resolver.resolve(question);
    }
  }

  /** An ITR that cannot subscribe still needs its mapping. */
  async #subscribe(desk: SubscriberDesk, question: Question): Promise<void> {
    try {
      await desk.serve(question);
    } catch (error) {
      this.#refuse(error, question.source);
      this.#parts.resolver.resolve(question);
    }
  }

  #isWithinLimit(source: Peer): boolean {
    if (!this.#limiter || source.via === 'fabric' || this.#limiter.take(hostOf(source), performance.now()))
      return true;
    this.#parts.refusals.add('rate-limited', source, this.#limitAdvice);
    return false;
  }

  #refuse(error: unknown, source: Peer): void {
    const { refusals, log } = this.#parts;
    if (error instanceof Refusal) refusals.add(error.reason, source, error.message);
    else if (error instanceof FormatError) refusals.add('malformed', source, error.message);
    else log.error({ err: error }, 'serving a control message failed');
  }
}
