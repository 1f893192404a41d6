// Labelled form controls that take text. Each accepts whatever it displays, its placeholder included.

import { parseQuantity, quantityForm, type Unit } from '@underpass/topology/quantity';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type ControlProps, Field } from './controls.tsx';
import { useField } from './refusals.tsx';

interface InputProps<Value> extends ControlProps<Value> {
  /** What an empty field stands for. */
  readonly placeholder?: string | undefined;
  readonly isWide?: boolean;
}

interface TextProps extends InputProps<string> {
  /** Why the text cannot be read, or "" if it can. */
  faultIn?(text: string): string;
}

/**
 * It reports on Enter or on leaving the field, so that polling never disturbs typing. Text that is unreadable or
 * refused stays in the field with the reason, until it is corrected or Escape puts the old value back.
 */
export function TextInput({ label, name, value, placeholder, isWide, faultIn, onChange }: TextProps): VNode {
  const [draft, setDraft] = useState<string>();
  const [reported, setReported] = useState<string>();
  const [fault, setFault] = useState('');
  const { isRefused, remarks, dismiss } = useField(name, label, fault !== '');

  const judge = (input: HTMLInputElement): string => {
    // The browser then holds up the form for as long as the text is unreadable.
    input.setCustomValidity(faultIn?.(input.value.trim()) ?? '');
    return input.validationMessage;
  };
  const report = (input: HTMLInputElement): void => {
    setFault(judge(input));
    if (!input.validity.valid) return;
    setDraft(undefined);
    setReported(input.value);
    onChange(input.value.trim());
  };
  const abandon = (input: HTMLInputElement): void => {
    input.setCustomValidity('');
    setDraft(undefined);
    setFault('');
    dismiss();
  };
  const unread = fault && (
    <p class="remark bad" role="alert">
      {fault}
    </p>
  );

  return (
    <Field label={label} remarks={unread || remarks} isWide={isWide}>
      <input
        type="text"
        autocomplete="off"
        spellcheck={false}
        aria-label={label}
        aria-invalid={isRefused || fault !== ''}
        placeholder={placeholder}
        value={draft ?? (isRefused ? reported : undefined) ?? value}
        onInput={({ currentTarget }) => {
          setDraft(currentTarget.value);
          // Not on leaving the field: the form would then move under the click that left it.
          dismiss();
          if (judge(currentTarget) === '') setFault('');
        }}
        onKeyDown={({ key, currentTarget }) => {
          if (key === 'Escape') abandon(currentTarget);
          if (key === 'Enter' && (isRefused || draft !== undefined)) report(currentTarget);
        }}
        onBlur={({ currentTarget }) => draft !== undefined && report(currentTarget)}
      />
    </Field>
  );
}

const isBlank = (text: string, placeholder = ''): boolean =>
  text === '' || (text.toLowerCase() === placeholder && !/^\d/.test(placeholder));

interface NumberProps extends InputProps<number | undefined> {
  readonly unit?: Unit;
  /** How a value is written, if not in plain digits. */
  format?(value: number): string;
}

const ALL = 100;

/** Takes "10k", "1s" or "0,5". The API judges the range, except of a percentage, which it knows as a share. */
export function NumberInput({
  value,
  unit = 'count',
  format = String,
  onChange,
  ...rest
}: NumberProps): VNode {
  const faultIn = (text: string): string => {
    if (isBlank(text, rest.placeholder)) return '';
    const number = parseQuantity(text, unit);
    if (number === undefined) return `Must be ${quantityForm(unit)}.`;
    return unit === 'percent' && (number < 0 || number > ALL) ? `Must be from 0 to ${ALL}%.` : '';
  };
  return (
    <TextInput
      {...rest}
      value={value === undefined ? '' : format(value)}
      faultIn={faultIn}
      onChange={(text) => onChange(parseQuantity(text, unit))}
    />
  );
}

/** Items with commas or spaces between them. */
export function ListInput({
  value,
  onChange,
  ...rest
}: InputProps<readonly string[]> & Pick<TextProps, 'faultIn'>): VNode {
  const itemsOf = (text: string): string[] =>
    isBlank(text, rest.placeholder) ? [] : text.split(/[\s,]+/).filter(Boolean);
  return <TextInput {...rest} value={value.join(', ')} onChange={(text) => onChange(itemsOf(text))} />;
}

export function NumberListInput({ value, onChange, ...rest }: InputProps<readonly number[]>): VNode {
  const faultIn = (text: string): string =>
    isBlank(text, rest.placeholder) || /^[\d\s,]*$/.test(text) ? '' : 'Must be whole numbers, such as 1, 2.';
  return (
    <ListInput
      {...rest}
      value={value.map(String)}
      faultIn={faultIn}
      onChange={(items) => onChange(items.map(Number))}
    />
  );
}
