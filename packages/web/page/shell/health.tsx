import type { VNode } from 'preact';
import { Unreachable } from '../api/client.ts';
import type { StatusReport } from '../api/types.ts';
import type { Loaded } from '../api/use-loaded.ts';
import { formatMs, formatPercent } from '../ui/format.ts';

const MOST_REASONS_SHOWN = 3;

interface HealthProps {
  readonly status: Loaded<StatusReport>;
}

/** Something that is wrong with a testbed that does answer. */
interface Ailment {
  readonly badge: string;
  readonly headline: string;
  readonly detail: string;
}

function firstFew(reasons: readonly string[]): string {
  const unshown = reasons.length - MOST_REASONS_SHOWN;
  return reasons.slice(0, MOST_REASONS_SHOWN).join('; ') + (unshown > 0 ? `; and ${unshown} more` : '');
}

/** The worst first. */
function ailmentsOf({ ready, reasons, degraded, degradedReasons, timing }: StatusReport): Ailment[] {
  return [
    !ready && { badge: 'Not ready', headline: 'The testbed is not ready.', detail: firstFew(reasons) },
    degraded && {
      badge: 'Degraded',
      headline: 'The testbed is short of a replica.',
      detail: firstFew(degradedReasons),
    },
    !timing.trusted && {
      badge: 'Running late',
      headline: 'The lab’s timing cannot be trusted now.',
      detail: `It is delivering ${formatPercent(100 * timing.lateShare)} of frames late, by up to ${formatMs(timing.worstLateMs)}, so delays read too high. Lower the traffic, or free the machine of other work.`,
    },
  ].filter((ailment) => ailment !== false);
}

export function HealthBadge({ status: { value, error } }: HealthProps): VNode {
  if (error) return <span class="health bad">Disconnected</span>;
  if (value === undefined) return <span class="health">Connecting</span>;
  const services = value.services.map(({ name, ready }) => `${name}: ${ready ? 'ready' : 'not ready'}`);
  const [worst] = ailmentsOf(value);
  return (
    <span class={worst ? 'health warn' : 'health good'} title={services.join('\n')}>
      {worst?.badge ?? 'Ready'}
    </span>
  );
}

export function HealthBanner({ status: { value, error } }: HealthProps): VNode {
  return (
    <div class="banners">
      {error && (
        <p class="banner bad" role="alert">
          <strong>{error.message}</strong> What you see may be out of date. The page keeps trying
          {error instanceof Unreachable ? ', and carries on once the testbed is back.' : '.'}
        </p>
      )}
      {(error || !value ? [] : ailmentsOf(value)).map(({ headline, detail }) => (
        <p key={headline} class="banner warn" role="status">
          <strong>{headline}</strong> {detail}
        </p>
      ))}
    </div>
  );
}
