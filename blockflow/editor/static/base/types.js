// What the server sends. scene.py, forms.py, editor_session.py and running/ make these.

/** @typedef {[x: number, y: number]} Point In cells of the grid. */
/** @typedef {[left: number, top: number, right: number, bottom: number]} Box */
/** @typedef {[block: string, port: string]} End */
/** @typedef {[tag: string, attributes: Record<string, string>, text: string]} Shape */
/** @typedef {{text: string, entries: Values | null}} Value */
/** @typedef {{[name: string]: Value}} Values */

/**
 * @typedef {object} Port Its place is measured from its block's.
 * @property {string} name
 * @property {"in" | "out"} side
 * @property {number} x
 * @property {number} y
 * @property {Point} facing
 * @property {string} kind
 * @property {number | null} width
 * @property {boolean} isRequired
 * @property {string} help
 */

/**
 * @typedef {object} Block
 * @property {string} name
 * @property {string} type
 * @property {boolean} isPort It stands for one of a subsystem's own ports.
 * @property {boolean} takesAnyInput
 * @property {string | null} file That of a subsystem.
 * @property {number} x
 * @property {number} y
 * @property {Box} bounds
 * @property {Shape[]} shapes
 * @property {Port[]} ports
 * @property {Values} values
 * @property {string[]} varied The parameters that the variant changes.
 * @property {[first: number, last: number] | null} lines
 */

/** @typedef {{source: End, target: End, points: Point[], isTag: boolean, shapes: Shape[]}} Wire */

/**
 * @typedef {object} Scene
 * @property {Block[]} blocks
 * @property {Wire[]} wires
 * @property {Values} settings
 * @property {Values} params
 * @property {string[]} variants
 * @property {string | null} variant
 * @property {string[]} types
 */

/**
 * @typedef {object} Problem
 * @property {string} message
 * @property {string} file
 * @property {number | null} line
 * @property {boolean} isError
 * @property {string[]} field Such as ["blocks", "ctrl", "Q"].
 * @property {End[]} wires By their inputs.
 */

/**
 * @typedef {object} View
 * @property {Scene | null} scene None where the text cannot be read.
 * @property {Problem[]} problems
 * @property {number} revision
 * @property {string} diagram
 * @property {string} file Empty for the diagram itself.
 * @property {string} text
 * @property {Record<string, string>} meanings By open file: a digest that changes whenever a result could.
 * @property {{name: string, title: string, about: string}[] | null} gallery
 * @property {boolean} isUnsaved
 * @property {boolean} canUndo
 * @property {boolean} canRedo
 * @property {string} notice
 * @property {string[]} untrusted
 * @property {{file: string, diff: string[]} | null} conflict
 * @property {string[] | null} [selection]
 */

/**
 * @typedef {object} Field
 * @property {string} name
 * @property {string} type
 * @property {string} default
 * @property {string} help
 * @property {string[]} choices
 * @property {boolean} isWhole
 * @property {boolean} isMapping
 */

/**
 * @typedef {object} BlockType
 * @property {string} name
 * @property {string} family
 * @property {string} role
 * @property {string} brief
 * @property {string} summary
 * @property {string} details
 * @property {Field[]} fields
 */

/** @typedef {{types: BlockType[], settings: Field[]}} Catalogue */
/** @typedef {{data: any[], layout: any, title?: string}} Figure For plotly.js. */
/** @typedef {{figure: Figure, name: string, isHeld: boolean, courses: number[][]}} PlanPanel */
/** @typedef {{controller: string, times: number[], step: number, unit: string, panels: PlanPanel[]}} Plan */

/**
 * @typedef {object} Frame How far a run or a comparison has come.
 * @property {number} job
 * @property {"run" | "compare"} kind
 * @property {"starting" | "running" | "paused" | "stopped" | "done" | "failed"} state
 * @property {boolean} isBusy
 * @property {number} [progress]
 * @property {string} [time]
 * @property {Figure[]} [figures]
 * @property {[name: string, text: string, value: number][]} [metrics]
 * @property {[title: string, header: string[], rows: string[][]][]} [tables]
 * @property {Plan[] | null} [plans]
 * @property {string | null} [error]
 * @property {string[]} [warnings]
 */

export {};
