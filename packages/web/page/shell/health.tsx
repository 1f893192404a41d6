import type { VNode } from 'preact';
import { Unreachable } from '../api/client.ts';
import type { StatusReport } from '../api/types.ts';
import type { Loaded } from '../api/use-loaded.ts';
import { formatMs, formatPercent } from '../ui/format.ts';
import { linkTo } from './route.ts';

const MOST_REASONS_SHOWN = 3;

interface HealthProps {
  readonly status: Loaded<StatusReport>;
}

function firstFew(reasons: readonly string[]): string {
  const unshown = reasons.length - MOST_REASONS_SHOWN;
  return reasons.slice(0, MOST_REASONS_SHOWN).join('; ') + (unshown > 0 ? `; and ${unshown} more` : '');
}

const TIMING_HEADLINE = 'The lab’s timing cannot be trusted now.';

function latenessInWords({ lateShare, worstLateMs }: StatusReport['timing']): string {
  return `It is delivering ${formatPercent(100 * lateShare)} of frames late, by up to ${formatMs(worstLateMs)}, so delays read too high. Lower the traffic, or free the machine of other work.`;
}

export function HealthBadge({ status: { value, error } }: HealthProps): VNode {
  if (error) return <span class="health bad">Disconnected</span>;
  if (value === undefined) return <span class="health">Connecting</span>;
  const { services, ready, degraded, timing } = value;
  const states = services.map((service) => `${service.name}: ${service.ready ? 'ready' : 'not ready'}`);
  return (
    <>
      {!timing.trusted && (
        <a class="chip warn" href={linkTo('metrics')} title={`${TIMING_HEADLINE} ${latenessInWords(timing)}`}>
          timing<span class="wide-only"> unreliable</span>
        </a>
      )}
      <span class={ready && !degraded ? 'health good' : 'health warn'} title={states.join('\n')}>
        {ready ? (degraded ? 'Degraded' : 'Ready') : 'Not ready'}
      </span>
    </>
  );
}

function Warning({ headline, detail }: { readonly headline: string; readonly detail: string }): VNode {
  return (
    <p class="banner warn" role="status">
      <strong>{headline}</strong> {detail}
    </p>
  );
}

/**
 * Lateness comes and goes with the load. A banner that did so on every view would move buttons under the pointer,
 * so only the view that `showsTiming` has one.
 */
export function HealthBanner({
  status: { value, error },
  showsTiming,
}: HealthProps & { readonly showsTiming: boolean }): VNode | null {
  if (error) {
    return (
      <div class="banners">
        <p class="banner bad" role="alert">
          <strong>{error.message}</strong> What you see may be out of date. The page keeps trying
          {error instanceof Unreachable ? ', and carries on once the testbed is back.' : '.'}
        </p>
      </div>
    );
  }
  if (value === undefined) return null;
  const { ready, reasons, degraded, degradedReasons, timing } = value;
  return (
    <div class="banners">
      {!ready && <Warning headline="The testbed is not ready." detail={firstFew(reasons)} />}
      {degraded && (
        <Warning headline="The testbed is short of a replica." detail={firstFew(degradedReasons)} />
      )}
      {showsTiming && !timing.trusted && (
        <Warning headline={TIMING_HEADLINE} detail={latenessInWords(timing)} />
      )}
    </div>
  );
}
