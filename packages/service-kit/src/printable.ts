/** Controls but for tabs and line feeds, the marks that reorder text, and Unicode's own line breaks. */
const STEERING = /[^\P{Cc}\t\n]|[\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

/** Text from a user or a server, which must not be able to steer a terminal. JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(STEERING, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
