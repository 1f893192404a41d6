// The signals of the LISP data header: locator-status bits and echo-nonce (RFC 9300 section 10),
// and map-versions (RFC 9302).

import { formatAddress } from '@underpass/codecs';
import { lisp } from '@underpass/codecs/wire';
import { areUnderpass } from '../dialect.ts';
import { NEVER, trimOldest } from '../environment.ts';
import { acceptedPlanes } from '../negotiation.ts';
import { lowBits, type SignalReport, versionDiffers } from '../signals.ts';
import { locatorsOf, versionOf } from '../site.ts';
import type { ItrContext } from './context.ts';
import type { Path } from './path.ts';
import type { Peer, PeerTable } from './peer.ts';

/** A nonce that a peer wants back. It is sent for a while, from the first packet that can take it. */
interface Echo {
  readonly nonce: number;
  until: number;
}

const ECHO_FOR_MS = 300;
const MOST_ECHOES = 4096;
/** A nonce and the versions share a field, so a site that sends both takes turns. */
const TURN_MS = 1000;
const STATUS_TRUSTED_FOR_MS = 10_000;
const MOST_STATUS_BITS = 32;

export class Signaller {
  readonly #context: ItrContext;
  readonly #peers: PeerTable;
  /** By the peer's address. */
  readonly #echoes = new Map<string, Echo>();
  #version = 0;
  #status = 0;

  constructor(context: ItrContext, peers: PeerTable) {
    this.#context = context;
    this.#peers = peers;
    this.configure();
  }

  configure(): void {
    const locators = locatorsOf(this.#context.site);
    this.#version = versionOf(locators);
    this.#status = locators
      .slice(0, MOST_STATUS_BITS)
      .reduce((bits, { reachable }, ordinal) => bits | (Number(reachable) << ordinal), 0);
  }

  /** Sets what the next packets to a peer will say. */
  prepare(peer: Peer, now: number): void {
    const {
      planes,
      lisp: { mapVersions, locatorStatus },
    } = this.#context.site.settings;
    const isUnderpass = areUnderpass(peer.locators);
    const sendsVersions = mapVersions && isUnderpass && peer.version !== 0;
    // The draft's LISP-GPE has room for a nonce. In RFC 9305 section 3, those bits must be zero.
    const readsNonce = isUnderpass || !acceptedPlanes(planes, peer.locators).includes('lisp-gpe');
    for (const path of peer.paths) {
      const { signals } = path;
      signals.flags =
        (sendsVersions ? lisp.Flag.versions : 0) | (locatorStatus ? lisp.Flag.locatorStatus : 0);
      signals.sourceVersion = this.#version;
      signals.destinationVersion = peer.version;
      signals.locatorStatus = this.#status;
      if (readsNonce) this.#addNonce(path, now);
      path.applySignals();
    }
  }

  /** For a peer in use. A locator that nobody calls down any more is left to the probes. */
  tick(peer: Peer, now: number): void {
    for (const path of peer.paths) {
      if (now - (path.reportedDownAt ?? now) > STATUS_TRUSTED_FOR_MS) path.setReportedDown(undefined);
    }
  }

  hear(report: SignalReport, now: number): void {
    const { from, flags, nonce, width } = report;
    if (flags & lisp.Flag.echoRequest) {
      this.#echoes.set(formatAddress(from), { nonce, until: NEVER });
      trimOldest(this.#echoes, MOST_ECHOES);
    }
    const peer = this.#peers.peerAt(from);
    if (!peer) return;
    peer.usedInTick = -1;
    if (flags & lisp.Flag.nonce && !(flags & lisp.Flag.echoRequest)) this.#takeEcho(peer, report, now);
    // Status bits count locators in the peer's own version of the mapping, so they mean nothing in another.
    if (flags & lisp.Flag.versions && versionDiffers(report.sourceVersion, peer.version, width >> 1)) {
      peer.doubtedAt = now;
    } else if (flags & lisp.Flag.locatorStatus) {
      this.#takeStatus(peer, report, now);
    }
  }

  #addNonce(path: Path, now: number): void {
    const { signals } = path;
    const echo = this.#echoOwed(path, now);
    const isVersionsTurn = signals.flags & lisp.Flag.versions && Math.floor(now / TURN_MS) % 2 === 1;
    if (echo) {
      signals.flags |= lisp.Flag.nonce;
      signals.nonce = echo.nonce;
    } else if (this.#context.site.settings.lisp.echoNonce && !isVersionsTurn) {
      // A peer that is asked without pause only ever echoes, and never gets to ask.
      const asks = !path.isPrefix && now - path.echoedAt >= TURN_MS;
      signals.flags |= lisp.Flag.nonce | (asks ? lisp.Flag.echoRequest : 0);
      signals.nonce = path.nonce;
    }
  }

  #echoOwed({ destination }: Path, now: number): Echo | undefined {
    if (this.#echoes.size === 0) return undefined;
    const key = formatAddress(destination);
    const echo = this.#echoes.get(key);
    if (echo) echo.until = Math.min(echo.until, now + ECHO_FOR_MS);
    if (echo && echo.until > now) return echo;
    this.#echoes.delete(key);
    return undefined;
  }

  /** An echo stands in for a probe. The lack of one proves nothing: the peer may have nothing to send. */
  #takeEcho(peer: Peer, { nonce, width }: SignalReport, now: number): void {
    for (const path of peer.paths) {
      if (lowBits(path.nonce, width) !== nonce) continue;
      this.#context.counters.echoedNonces++;
      path.nonce = this.#context.environment.random();
      path.echoedAt = now;
      path.probedAt = now;
      path.confirm();
    }
  }

  #takeStatus(peer: Peer, { locatorStatus, statusBits }: SignalReport, now: number): void {
    for (const [ordinal, { address }] of peer.locators.slice(0, statusBits).entries()) {
      const isUp = (locatorStatus >>> ordinal) & 1;
      if (address) this.#peers.pathTo(address)?.setReportedDown(isUp ? undefined : now);
    }
  }
}
