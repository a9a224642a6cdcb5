/** Compares a typed name with the names of the classes, to complete it or to catch a misspelling. */

/** The label of a photo that belongs to none of the classes. The labels file holds the same text. */
export const NO_CLASS = "(none)";
// The second character is the comma that Chinese and Japanese keyboards type.
const COMMA = /[,，]/;

/**
 * Returns typed text in the form in which class names are saved.
 * @param {string} text
 */
export function cleanName(text) {
  return text.normalize("NFC").trim();
}

/**
 * Returns whether text is nothing but digits, of any width.
 * @param {string} text
 */
export function isWholeNumber(text) {
  return /^\d+$/.test(text.normalize("NFKC"));
}

/**
 * Splits "cat, ibis=white, with a long bill, owl=a bird" into classes. A description may hold commas.
 * @param {string} text
 * @returns {{name: string, description: string}[]}
 */
export function parseClassList(text) {
  const entries = [];
  for (const piece of text.split(COMMA)) {
    const [name, ...descriptionParts] = piece.split("=");
    const previous = entries.at(-1);
    if (descriptionParts.length === 0 && previous?.description) previous.description += `,${piece}`;
    else entries.push({ name, description: descriptionParts.join("=") });
  }
  return entries
    .map(({ name, description }) => ({ name: cleanName(name), description: cleanName(description) }))
    .filter(({ name }) => name);
}

/**
 * Returns the classes whose names contain the text, the best completion first.
 * @param {string} text
 * @param {string[]} classes
 */
export function classesContaining(text, classes) {
  const position = (name) => comparable(name).indexOf(comparable(text));
  const matches = classes.filter((name) => position(name) >= 0);
  // An earlier match is better, and among equals a shorter name.
  return matches.sort((first, second) => position(first) - position(second) || first.length - second.length);
}

/**
 * Returns the classes of which a name may be another spelling or the start, the likeliest first.
 * @param {string} name If it is exactly a class's name, the result is empty.
 * @param {string[]} classes
 */
export function similarClasses(name, classes) {
  // A name of nothing but punctuation would be the start of every class.
  if (classes.includes(name) || !comparable(name)) return [];
  return classesContaining(name, classes).filter((other) => comparable(other).startsWith(comparable(name)));
}

/** Returns the text without case, accents, punctuation and spaces. */
function comparable(text) {
  const decomposed = text.normalize("NFKD").toLowerCase();
  return decomposed.replace(/[\p{Diacritic}\p{P}\s]/gu, "");
}
