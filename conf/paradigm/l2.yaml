# @package model
sequence: 0.0
parameter: 1.0
reconstruction: 0.0
