# A notch takes the hum of the mains out of a 3 Hz signal, and a low-pass filter takes out the noise. Spectra show it.
name: Filtering mains hum
dt: 0.001
duration: 2

blocks:
  sensor: {type: Expression, inputs: [], expression: sin(2*pi*3*t) + 0.5*sin(2*pi*50*t)}
  noise:  {type: Noise, sd: 0.1}
  notch:  {type: Notch, frequency: 50, width: 10}
  smooth: {type: LowPass, cutoff: 80, order: 2}
  scope:  {type: Scope, panels: {volts: [raw, filtered]}, spectra: [raw, filtered]}

wires:
  - sensor -> noise -> notch, scope.raw
  - notch -> smooth -> scope.filtered
