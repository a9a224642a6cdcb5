# MCI: trained without the prototype update, on one view, and validated without updates.
model:
  transductive: false
  flip: false
  drop_path: false
  steps: 0
