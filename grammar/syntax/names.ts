// What a name is made of, in the DSL and in expressions.

/** Letters of any script, but not the spaces, dashes and curly quotes that word processors put in. */
const LETTER = "A-Za-z_\\u00b5\\u00c0-\\u1fff\\u2070-\\u2211\\u3001-\\ufefe\\uff00-\\uffef";

export const WORD_PATTERN = `[${LETTER}][${LETTER}0-9.\\-]*`;
/** A name in an expression, where `-` is always minus. */
export const IDENTIFIER_PATTERN = `[${LETTER}][${LETTER}0-9]*`;

const WORD = new RegExp(`^${WORD_PATTERN}$`);
const IDENTIFIER = new RegExp(`^${IDENTIFIER_PATTERN}$`);

export const isWord = (text: string): boolean => WORD.test(text);
export const isIdentifier = (text: string): boolean => IDENTIFIER.test(text);
