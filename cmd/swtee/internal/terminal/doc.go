// Package terminal is how the command talks with a person.
//
// A [Prompter] asks for credentials and for consent. On a terminal it hides what is typed;
// in a pipe each answer is one line. A [Meter] shows that a slow command is still at work.
// Its one line appears only after a silence, and makes way for everything else.
// [Printable] makes a value fit to stand in a line.
package terminal
